"""Finding the classes and functions that settings name."""

import pkgutil
import sys
import traceback
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError


def locate(key: str, name: object) -> Any:
    """Import and return the class or function `name`, which is the value of the setting `key`.

    A module that is not installed is also looked for in the working directory, where a user's own file often lies.
    """
    top, here = str(name).replace(":", ".").partition(".")[0], Path.cwd()
    if (
        top not in sys.modules
        and str(here) not in sys.path
        and ((here / f"{top}.py").is_file() or (here / top).is_dir())
    ):
        sys.path.append(str(here))
    try:
        target = pkgutil.resolve_name(str(name))
    except Exception as error:  # a user's module may fail in any way
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f"Check {frames[-1].filename}, line {frames[-1].lineno}" if frames else "Check the name and PYTHONPATH"
        raise UserError(f"{key}={name} cannot be imported: {describe_error(error)} {where}.") from error
    if not callable(target):
        raise UserError(f"{key}={name} is not a class or a function. Check the name.")
    return target


def describe_error(error: Exception) -> str:
    """Return an exception from a user's own code as one sentence, with its type."""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}."
