"""Turning a command line into one job, or into a sweep of them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from hwtrain.config.access import Config
from hwtrain.config.compose import GROUPS, absolute, compose, for_hydra, register_saved_run, sweep_jobs, value_of
from hwtrain.config.spelling import convert_literals, quoted
from hwtrain.errors import UserError
from hwtrain.launch.jobs import run_single_job
from hwtrain.launch.keys import check_spelling
from hwtrain.launch.sizes import check_sizes
from hwtrain.launch.sweeps import sweep as run_as_sweep
from hwtrain.runs.results import trained_config

# The commands that take paths as well as settings, and what those paths are.
_PATH_ARGUMENTS = {"hfo-area": "tables of events", "compare": "run folders"}
_CSV_LOGGER, _WANDB_LOGGER = "lightning.pytorch.loggers.CSVLogger", "lightning.pytorch.loggers.WandbLogger"


def launch(
    command: str, settings: Sequence[str], *, sweep: bool, show_config: bool, config_dir: str | None
) -> Path | None:
    """Run a command with its KEY=VALUE settings. Return the folder that it wrote, if it is a single job."""
    overrides = _overrides(command, settings, sweep, config_dir)
    config_name = _config_name(command, overrides)

    def checked(config: Config) -> Config:
        if not show_config:
            check_spelling(command, config)
            check_sizes(config)
        return config

    def composed() -> list[Config]:
        return [checked(compose(config_name, job)) for job in (sweep_jobs(overrides) if sweep else [overrides])]

    if _typed_name_beats_wandb_name(overrides, configs := composed()):
        overrides.append("++logger.name=${name}")
        configs = composed()
    if show_config:
        print(yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True), end="")
        return None
    if sweep:
        run_as_sweep(command, config_name, overrides, configs)
        return None
    return run_single_job(command, configs[0])


def _overrides(command: str, settings: Sequence[str], sweep: bool, config_dir: str | None) -> list[str]:
    paths = [word for word in settings if command in _PATH_ARGUMENTS and ("=" not in word or Path(word).exists())]
    settings = [setting for word in settings if word not in paths for setting in convert_literals(word, GROUPS)]
    overrides = [for_hydra(setting, sweep) for setting in settings]
    if command in _PATH_ARGUMENTS:
        if not paths:
            raise UserError(f"{command} needs {_PATH_ARGUMENTS[command]}. See hwtrain {command} --help.")
        overrides.append(f"++inputs=[{','.join(quoted(absolute(path)) for path in paths)}]")
    if config_dir is not None:
        if not absolute(config_dir).is_dir():
            raise UserError(f"--config-dir {config_dir} is not a folder. Check the path.")
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{absolute(config_dir)}')}]")
    if command == "fit-device" and value_of("input", overrides) is None:
        raise UserError("input is missing. Give the pulses: hwtrain fit-device model=NAME input=CSV.")
    if _config_name(command, overrides) not in ("train", "search", "fit-device", *_PATH_ARGUMENTS):
        overrides = _from_saved_run(command, overrides)
    if (folder := value_of("hydra.sweep.dir" if sweep else "hydra.run.dir", overrides)) is not None:
        overrides.insert(0, f"++out={quoted(folder)}")
    return overrides


def _typed_name_beats_wandb_name(overrides: Sequence[str], configs: Sequence[Config]) -> bool:
    """Return whether the W&B runs must take their names from the command line's `name`, and not from WANDB_NAME."""
    loggers = [config.get("logger") for config in configs]
    return (
        "WANDB_NAME" in os.environ
        and any(override.startswith("++name=") for override in overrides)
        and all(
            isinstance(log, dict) and log.get("_target_") == _WANDB_LOGGER and not log.get("name") for log in loggers
        )
    )


def _config_name(command: str, overrides: Sequence[str]) -> str:
    return ("train" if value_of("run", overrides) is None else "eval") if command == "cost" else command


def _from_saved_run(command: str, overrides: list[str]) -> list[str]:
    """Check the overrides of a command that opens a saved run, and make that run's settings its defaults."""
    if (folder := value_of("run", overrides)) is None:
        raise UserError(f"run is missing. Give the folder that hwtrain train wrote: hwtrain {command} run=DIR.")
    if command == "detect" and value_of("input", overrides) is None:
        raise UserError("input is missing. Give a recording: hwtrain detect run=DIR input=FILE.")
    if command == "detect" and any(re.match(r"\+*hardware[.=]", override) for override in overrides):
        raise UserError(
            "detect runs on the run's own hardware, as other hardware needs the training data. Leave it out."
        )
    for group in ("experiment", "model", "data"):
        if value_of(group, overrides) is not None:
            raise UserError(f"{group} cannot change after training. Leave it out: the run has its own.")
    saved = trained_config(absolute(folder))
    register_saved_run(saved)
    # A run that was trained with logger=csv is evaluated with it too. No other logger settings are taken from the run.
    without_wandb = saved["logger"].get("_target_") == _CSV_LOGGER and value_of("logger", overrides) is None
    return ["logger=csv", *overrides] if without_wandb and command != "export" else overrides
