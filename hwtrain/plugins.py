"""Finding the classes and functions that settings name."""

import pkgutil
import sys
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
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise UserError(f"{key}={name} cannot be imported: {cause}. Check the name and PYTHONPATH.") from error
    if not callable(target):
        raise UserError(f"{key}={name} is not a class or a function. Check the name.")
    return target
