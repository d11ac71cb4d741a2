"""One job: a command with its settings, and the folder that it writes to."""

import gc
import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any

from hwtrain.config.access import Config
from hwtrain.parallel.cores import computing_on, threads_of
from hwtrain.runs.folder import FolderTaken, StartedOtherwise, choose_folder, continued

_WITH_THREADS = ("train", "eval", "ablate", "search")  # the others take the threads that torch has


def checked_job(command: str, config: Config) -> Any:
    """Return the command's `Job`. Making it checks the settings and reads the data, and `run(folder)` does the work."""
    return _module_of(command).Job(config)


def run_job(command: str, config: Config, folder: Path) -> None:
    """Check a job and run it in this folder."""
    _module_of(command)  # only libraries that are loaded can be held to a number of threads
    with computing_on(threads_of(config)) if command in _WITH_THREADS else nullcontext():
        job = checked_job(command, continued(folder, config) | {"out": str(folder)})
        with _sparing_old_objects():
            job.run(folder)


def run_alone(command: str, config: Config) -> Path:
    """Run a job in `out` or a default folder, and return that folder.

    Commands that start together may choose the same default folder. The slower one then takes the next, as does a job
    whose data or network is not the one that an unfinished default folder was started with.
    """
    default, passed_over = default_folder(command, config), list[Path]()
    while True:
        try:
            run_job(command, config, folder := choose_folder(config, default, passed_over))
            return folder
        except FolderTaken:
            if config["out"] is not None or choose_folder(config, default, passed_over) == folder:
                raise
        except StartedOtherwise:
            if config["out"] is not None:
                raise
            passed_over.append(folder)


def default_folder(command: str, config: Config) -> Path:
    """Return where a job writes if it is given no `out`."""
    if "run" not in config or command == "train":
        name = re.sub(r"[^\w.-]+", "-", str(config.get("name"))).strip(".") or "run"
        return Path("runs", name + f"-{command}" * (command in ("cost", "search"))).absolute()
    return Path(config["run"], "ablation" if command == "ablate" else command)


def _module_of(command: str) -> ModuleType:
    name = "train.job" if command == "train" else command.replace("-", "_")
    return importlib.import_module(f"hwtrain.commands.{name}")


@contextmanager
def _sparing_old_objects() -> Iterator[None]:
    """The garbage collector would walk the libraries' objects again and again. A caller's own freeze is left alone."""
    if gc.get_freeze_count():
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
