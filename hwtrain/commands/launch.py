"""Turning a command line into one job, or into a sweep of them."""

import importlib
import re
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from hwtrain.commands.notices import explained, quieten_libraries
from hwtrain.errors import UserError
from hwtrain.files import write_bytes
from hwtrain.runs.config import Config
from hwtrain.runs.folder import FolderTaken, choose_folder, holds_results_of, numbered
from hwtrain.runs.overrides import absolute, compose, for_hydra, offer_saved, quoted, run_sweep, sweep_jobs, value_of

_OF_PATHS = {"hfo-area": "tables of events", "compare": "run folders"}
_FAILED = "failed.txt"
_CSV_LOGGER = "lightning.pytorch.loggers.CSVLogger"


def launch(command: str, settings: Sequence[str], *, sweep: bool, show_config: bool, config_dir: str | None) -> None:
    paths = [each for each in settings if command in _OF_PATHS and ("=" not in each or Path(each).exists())]
    overrides = [for_hydra(setting, sweep) for setting in settings if setting not in paths]
    if command in _OF_PATHS:
        if not paths:
            raise UserError(f"{command} needs {_OF_PATHS[command]}. See hwtrain {command} --help.")
        overrides.append(f"++inputs=[{','.join(quoted(absolute(each)) for each in paths)}]")
    if config_dir is not None:
        if not absolute(config_dir).is_dir():
            raise UserError(f"--config-dir {config_dir} is not a folder. Check the path.")
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{absolute(config_dir)}')}]")
    if command == "fit-device" and value_of("input", overrides) is None:
        raise UserError("input is missing. Give the pulses: hwtrain fit-device model=NAME input=CSV.")
    if _config_name(command, overrides) not in ("train", "search", "fit-device", *_OF_PATHS):
        overrides = _from_saved_run(command, overrides)
    if (folder := value_of("hydra.sweep.dir" if sweep else "hydra.run.dir", overrides)) is not None:
        overrides.insert(0, f"++out={quoted(folder)}")

    configs = [
        compose(_config_name(command, overrides), job) for job in (sweep_jobs(overrides) if sweep else [overrides])
    ]
    if show_config:
        print(yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True), end="")
    elif sweep:
        _sweep(command, overrides, configs)
    else:
        _run_alone(command, configs[0])


def _config_name(command: str, overrides: Sequence[str]) -> str:
    return ("train" if value_of("run", overrides) is None else "eval") if command == "cost" else command


def _job(command: str, config: Config) -> Any:
    return importlib.import_module(f"hwtrain.commands.{command.replace('-', '_')}").Job(config)


def _from_saved_run(command: str, overrides: list[str]) -> list[str]:
    if (folder := value_of("run", overrides)) is None:
        raise UserError(f"run is missing. Give the folder that hwtrain train wrote: hwtrain {command} run=DIR.")
    if command == "detect" and value_of("input", overrides) is None:
        raise UserError("input is missing. Give a recording: hwtrain detect run=DIR input=FILE.")
    if command == "detect" and any(re.match(r"\+*hardware[.=]", each) for each in overrides):
        raise UserError(
            "detect runs on the run's own hardware, as other hardware needs the training data. Leave it out."
        )
    for group in ("experiment", "model", "data"):
        if value_of(group, overrides) is not None:
            raise UserError(f"{group} cannot change after training. Leave it out: the run has its own.")
    from hwtrain.runs.saved import SavedRun

    saved = SavedRun(absolute(folder)).config
    offer_saved(saved)
    # Whoever trained without W&B wants to evaluate without it. Other logger settings stay with their owner.
    without_wandb = saved["logger"].get("_target_") == _CSV_LOGGER and value_of("logger", overrides) is None
    return ["logger=csv", *overrides] if without_wandb and command != "export" else overrides


def _default_folder(command: str, config: Config) -> Path:
    if "run" not in config or command == "train":
        name = re.sub(r"[^\w.-]+", "-", str(config.get("name"))).strip(".") or "run"
        return Path("runs", name + f"-{command}" * (command in ("cost", "search"))).absolute()
    return Path(config["run"], "ablation" if command == "ablate" else command)


def _sweep(command: str, overrides: Sequence[str], configs: Sequence[Config]) -> None:
    """Every job is checked before the first one starts."""
    outs = [config["out"] for config in configs]
    own_folders = len(configs) > 1 and len(set(outs)) == len(configs)  # as from out=runs/seed-${seed}
    default = _default_folder(command, configs[0])
    roots = [Path(outs[0])] if outs[0] else numbered(default.with_name(f"{default.name}-sweep"))
    for root in roots:
        folders = [Path(out) if own_folders else root / str(number) for number, out in enumerate(outs)]
        waiting = [
            (each, config) for each, config in zip(folders, configs, strict=True) if not holds_results_of(each, config)
        ]
        try:
            for folder, config in waiting:
                choose_folder(config | {"out": str(folder)}, folder)
        except UserError:
            if outs[0]:
                raise
            continue
        if waiting or outs[0]:
            break
    for _, config in waiting:
        _job(command, config)
    run_sweep(
        _config_name(command, overrides),
        overrides,
        root.parent if own_folders else root,
        partial(_run_in_sweep, command, own_folders),
    )
    if failed := [folder for folder, config in waiting if not holds_results_of(folder, config)]:
        cause = "no cause was noted."
        with suppress(OSError, IndexError):
            cause = (failed[0] / _FAILED).read_text().splitlines()[0]
        raise UserError(
            f"{failed[0]}: {cause}\n{len(failed)} of {len(configs)} jobs failed, each with its cause in {_FAILED}. "
            "The others are finished, and the same command repeats only these."
        )


def _run_in_sweep(command: str, own_folder: bool, config: Config, numbered_folder: Path) -> None:
    folder = Path(config["out"]) if own_folder else numbered_folder
    if own_folder and not any(numbered_folder.iterdir()):
        numbered_folder.rmdir()
    if holds_results_of(folder, config):
        print(f"{folder} is already finished.")
        return
    quieten_libraries()  # a launcher's process has not done so
    try:
        (folder / _FAILED).unlink(missing_ok=True)
        _run(command, config, choose_folder(config | {"out": str(folder)}, folder))
    except Exception as error:
        with suppress(OSError):
            write_bytes(folder / _FAILED, f"{explained(error) or repr(error)}\n\n{traceback.format_exc()}".encode())


def _run_alone(command: str, config: Config) -> None:
    """Commands that start together may choose the same default folder. The slower one then takes the next."""
    default = _default_folder(command, config)
    while True:
        try:
            return _run(command, config, folder := choose_folder(config, default))
        except FolderTaken:
            if config["out"] is not None or choose_folder(config, default) == folder:
                raise


def _run(command: str, config: Config, folder: Path) -> None:
    _job(command, config | {"out": str(folder)}).run(folder)
