"""Reading the results and settings of a finished run. This module does not import torch."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwtrain.config.access import MEASURED_KEYS, Config
from hwtrain.errors import UserError
from hwtrain.runs.folder import CONFIG, DATA, MEASURED, NETWORK, RESULTS, read_config
from hwtrain.runs.upgrade import FORMAT, upgrade
from hwtrain.utils.files import read_json
from hwtrain.utils.nested import flatten

RESTORE = "Restore it from a copy, or train again."


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn the errors that a missing or mistyped entry of this file causes into a `UserError`."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise UserError(f"{path} is damaged. {RESTORE}") from error


def read_results(folder: Path, key: str = "run") -> dict[str, Any]:
    """Return the results.json of a finished folder. `key` is the setting that named the folder, for errors."""
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise UserError(f"{key}={folder} {problem}. Give the folder that hwtrain train wrote.")
    if not (folder / RESULTS).exists():
        if (folder / CONFIG).exists():
            raise UserError(f"{key}={folder} is unfinished: it has no {RESULTS}. Repeat its command to finish it.")
        raise UserError(f"{key}={folder} has no {RESULTS} or {CONFIG}. Give the folder that hwtrain train wrote.")
    results = read_json(folder / RESULTS, RESTORE)
    stored_format = _format_of(folder / RESULTS, results.get("format"))
    if stored_format <= FORMAT and not all(isinstance(results.get(part), dict) for part in ("config", "summary")):
        raise UserError(f"{folder / RESULTS} is damaged: it has no config or summary. {RESTORE}")
    return upgrade(folder / RESULTS, results, stored_format)


def read_data_record(folder: Path) -> dict[str, Any]:
    """Return the data.json of a training run."""
    record = read_json(folder / DATA, RESTORE)
    return upgrade(folder / DATA, record, _format_of(folder / DATA, record.get("format", 1)))


def _format_of(path: Path, stated: object) -> int:
    if not isinstance(stated, int) or stated < 1:
        raise UserError(f"{path} is damaged: it has no format. {RESTORE}")
    return stated


def trained_config(folder: Path, key: str = "run") -> Config:
    """Return the settings of a finished training run, with paths to its own copies of its inputs."""
    results = read_results(folder, key)
    if results.get("command") != "train":
        raise UserError(f"{key}={folder} holds no weights. Give the folder that hwtrain train wrote.")
    if isinstance(subjects := results.get("subjects"), list) and subjects:
        raise UserError(f"{key}={folder} holds a run for each patient. Give one, such as {folder}/{subjects[0]}.")
    if not (folder / CONFIG).exists():
        raise UserError(f"{folder / CONFIG} is missing. Restore it from a copy; {RESULTS} has the same settings.")
    config = read_config(folder / CONFIG)
    present = dict(flatten(config))
    if missing := next((key for key, _ in flatten(results["config"]) if key not in present), None):
        raise UserError(f"{folder / CONFIG} is damaged: it has no {missing}. {RESULTS} has the same settings.")
    # Hydra would act on these, and can be told to import and call anything.
    if hydra_key := next((key for key in present if re.match(r"hydra\b|(hardware\.)?defaults\b", key)), None):
        raise UserError(f"{folder / CONFIG} has {hydra_key}, which hwtrain never writes. Remove it.")
    if config["model"].get("pickle") is not None:
        config["model"]["pickle"] = str(folder / NETWORK)
    for key in MEASURED_KEYS:
        if config["hardware"].get(key) is not None:
            config["hardware"][key] = str(folder / MEASURED / key)
    return config
