"""One job: a command with its settings, and the folder that it writes to."""

import importlib
import re
from pathlib import Path
from typing import Any

from hwtrain.runs.config import Config
from hwtrain.runs.folder import FolderTaken, StartedOtherwise, choose_folder, continued


def checked_job(command: str, config: Config) -> Any:
    """Return the command's `Job`. Making it checks the settings and reads the data, and `run(folder)` does the work."""
    return importlib.import_module(f"hwtrain.commands.{command.replace('-', '_')}").Job(config)


def run_job(command: str, config: Config, folder: Path) -> None:
    """Check a job and run it in this folder."""
    checked_job(command, continued(folder, config) | {"out": str(folder)}).run(folder)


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
