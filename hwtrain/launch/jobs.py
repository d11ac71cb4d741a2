"""One job: a command with its settings, and the folder that it writes to."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from hwtrain.config.access import Config
from hwtrain.parallel.cores import limited_threads, threads_of
from hwtrain.report.console import print_lines
from hwtrain.runs.folder import FolderTaken, StartedOtherwise, check_finished_inputs, choose_folder, continued

_WITH_THREADS = ("train", "eval", "ablate", "search")  # the other commands keep torch's number of threads


def checked_job(command: str, config: Config) -> Any:
    """Return the command's `Job`. Making it checks the settings and reads the data, and `run(folder)` does the work."""
    return _job_class(command)(config)


def review_job(command: str, config: Config, folder: Path) -> list[str]:
    """Check a job without running it, and return the notes that it would print before its long work.

    Raise `StartedOtherwise` if the folder holds work that the job would reuse, but that was done on other inputs. A
    `Job` that trains or scores does that in `review(folder)`. Another may have the digests of further `inputs`.
    """
    job = checked_job(command, config := continued(folder, config) | {"out": str(folder)})
    if hasattr(job, "review"):
        return list(job.review(folder))
    check_finished_inputs(folder, config, getattr(job, "inputs", {}))
    return []


def run_job(command: str, config: Config, folder: Path) -> None:
    """Check a job and run it in this folder."""
    _job_class(command)  # import its libraries first, since a thread limit applies only to those that are loaded
    with limited_threads(threads_of(config)) if command in _WITH_THREADS else nullcontext():
        job = checked_job(command, continued(folder, config) | {"out": str(folder)})
        with _gc_frozen():
            job.run(folder)


def run_single_job(command: str, config: Config) -> Path:
    """Run a job in `out` or a default folder, and return that folder.

    Two commands that start at once may choose the same default folder. The slower one then takes the next. So does a
    job that finds an unfinished default folder which was started on other inputs.
    """
    default, passed_over = default_folder(command, config), list[Path]()
    while True:
        try:
            run_job(command, config, folder := choose_folder(config, default, passed_over))
            return folder
        except FolderTaken:
            if config["out"] is not None or choose_folder(config, default, passed_over) == folder:
                raise
        except StartedOtherwise as error:
            if config["out"] is not None:
                raise
            print_lines(error.passed_over)
            passed_over.append(folder)


def default_folder(command: str, config: Config) -> Path:
    """Return where a job writes if it is given no `out`."""
    if "run" not in config or command == "train":
        name = re.sub(r"[^\w.-]+", "-", str(config.get("name"))).strip(".") or "run"
        return Path("runs", f"{name}-{command}" if command in ("cost", "search") else name).absolute()
    return Path(config["run"], "ablation" if command == "ablate" else command)


def _job_class(command: str) -> Any:
    """Import and return a command's `Job`. Only the command that runs is imported, since that takes seconds."""
    module: Any
    match command:
        case "train":
            from hwtrain.commands.train import job as module
        case "eval":
            from hwtrain.commands import eval as module
        case "ablate":
            from hwtrain.commands import ablate as module
        case "detect":
            from hwtrain.commands import detect as module
        case "cost":
            from hwtrain.commands import cost as module
        case "export":
            from hwtrain.commands import export as module
        case "search":
            from hwtrain.commands import search as module
        case "compare":
            from hwtrain.commands import compare as module
        case "hfo-area":
            from hwtrain.commands import hfo_area as module
        case "fit-device":
            from hwtrain.commands import fit_device as module
    return module.Job


@contextmanager
def _gc_frozen() -> Iterator[None]:
    """Save time by hiding the existing objects from the garbage collector, unless the caller has already done so."""
    if gc.get_freeze_count():
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
