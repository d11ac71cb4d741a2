"""The folder that a command writes to. It is unfinished until it has its results.json."""

import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from hwtrain.config.access import Config, differences
from hwtrain.config.yaml_files import load_yaml
from hwtrain.errors import UserError
from hwtrain.runs.inputs import digest_of_file, input_digests
from hwtrain.runs.upgrade import FORMAT, resumed_settings, settings_to_store, upgrade
from hwtrain.utils import limits
from hwtrain.utils.files import read_json, write_bytes, write_json
from hwtrain.version import __version__

CONFIG, RESULTS, REPORT, DATA = "config.yaml", "results.json", "report.html", "data.json"
WEIGHTS, CHECKPOINTS, MEASURED = "weights", "checkpoints", "measured"
ABLATION, PROGRESS, TRIGGERS, EVENTS = "ablation.csv", "progress.jsonl", "triggers.json", "events.tsv"

FITTED, RATES, MANIFEST, CANDIDATES = "hardware/fitted.yaml", "rates.csv", "manifest.json", "candidates.csv"
NETWORK, RESAMPLES, PATIENTS, _LOCK = "network.pkl", "resamples.json", "patients.csv", ".lock"
_INPUTS = "inputs.json"
_FORMAT_LINE = "# hwtrain run format "  # a comment, so that config.yaml holds nothing but settings
_OUTPUT_NAMES = (
    _INPUTS,
    REPORT,
    DATA,
    WEIGHTS,
    CHECKPOINTS,
    MEASURED,
    ABLATION,
    PROGRESS,
    TRIGGERS,
    EVENTS,
    FITTED,
    RATES,
    MANIFEST,
    CANDIDATES,
    NETWORK,
    RESAMPLES,
    PATIENTS,
)
_MACHINE_KEYS = ("enable_progress_bar", "accelerator", "devices", "strategy", "num_nodes")
_WITHOUT_EFFECT = ("out", "logger", "processes", "threads", *(f"trainer.{key}" for key in _MACHINE_KEYS))
_MAY_MOVE = ("run", "data.root", "model.pickle")  # a resumed job checks their contents instead
_FREE_ON_RESUME = (*_WITHOUT_EFFECT, *_MAY_MOVE)


class FolderTaken(UserError):
    """Another command is writing to the folder, or has written to it since it was chosen."""


class StartedOtherwise(UserError):
    """An unfinished folder has the same settings, but was started with other data or another network."""


class _Damaged(UserError):
    """A config.yaml holds no settings."""


def choose_folder(config: Config, default: Path, passed_over: Collection[Path] = ()) -> Path:
    """Return `out`, checked. Without `out`, return the first of `numbered(default)` that is new or can be resumed."""
    if config["out"] is not None:
        if obstacle := _obstacle(Path(config["out"]), config):
            raise UserError(obstacle)
        return Path(config["out"])
    return next(path for path in numbered(default) if path not in passed_over and not _obstacle(path, config))


def numbered(path: Path) -> Iterator[Path]:
    """Yield the path, and then the same with -2, -3 and so on after its name."""
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))


def holds_results_of(folder: Path, config: Config) -> bool:
    """Return whether the folder is a finished job with these settings, ignoring those that change no result."""
    finished = (folder / RESULTS).exists() and (folder / CONFIG).exists()
    is_same = finished and not differences(read_config(folder / CONFIG), continued(folder, config), _WITHOUT_EFFECT)
    return is_same and _edited(folder, config) is None


def continued(folder: Path, config: Config) -> Config:
    """Return the settings that the job runs with in this folder. A resumed job keeps the defaults it began with."""
    return resumed_settings(config, *_stored_config(folder / CONFIG)) if (folder / CONFIG).exists() else config


@contextmanager
def working_in(folder: Path, config: Config) -> Iterator[None]:
    """Lock the folder for the block, and write the settings to it."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout as error:
        raise FolderTaken(
            f"another hwtrain command is writing to {folder}. Wait for it, or give another out."
        ) from error
    try:
        if obstacle := _obstacle(folder, config):  # another command took it while this one read its data
            raise FolderTaken(obstacle)
        stored, stored_format = _stored_config(folder / CONFIG) if (folder / CONFIG).exists() else (config, FORMAT)
        settings = yaml.safe_dump(settings_to_store(config, stored, stored_format), sort_keys=False, allow_unicode=True)
        write_bytes(folder / CONFIG, f"{_FORMAT_LINE}{stored_format}\n{settings}".encode())
        if digests := input_digests(config):
            write_json(folder / _INPUTS, digests)
        yield
    finally:
        lock.release()
    (folder / _LOCK).unlink(missing_ok=True)


def finish(
    folder: Path, command: str, config: Config, page: str | None, summary: dict[str, float], **details: Any
) -> None:
    """Write the page, and then results.json, which marks the folder as finished."""
    if page is not None:
        write_bytes(folder / REPORT, page.encode())
    header = {"format": FORMAT, "hwtrain": __version__, "command": command}
    header["device"] = details.get("data", {}).get("device", "cpu")  # commands without a trainer use the CPU
    write_json(folder / RESULTS, {**header, "summary": summary, "config": config, **details})


def read_config(path: Path) -> Config:
    """Return the settings in a folder's config.yaml, or raise a `UserError` if it is damaged."""
    return upgrade(path, *_stored_config(path))


def _stored_config(path: Path) -> tuple[Config, int]:
    """Return the settings in a config.yaml as they are stored, and their format."""
    with path.open("rb") as file:
        content = file.read(limits.SETTINGS_BYTES + 1)
    try:
        config = load_yaml(content, path)
    except UserError:
        config = None
    if not isinstance(config, dict):
        raise _Damaged(f"{path} is damaged. Restore it from a copy; results.json has the same settings.")
    stated = re.search(rf"{_FORMAT_LINE}(\d{{1,9}})".encode(), content.partition(b"\n")[0])
    return config, int(stated[1]) if stated else 1


def _edited(folder: Path, config: Config) -> str | None:
    """Return the key of an input table that was edited after the folder's job read it, if there is one."""
    recorded = {f"hardware.{path.name}": digest_of_file(path) for path in (folder / MEASURED).glob("*")}
    recorded |= read_json(folder / _INPUTS, "Delete it.") if (folder / _INPUTS).exists() else {}
    return next((key for key, digest in input_digests(config).items() if recorded.get(key, digest) != digest), None)


def _obstacle(folder: Path, config: Config) -> str | None:
    """Return why the job must not write to this folder, or None if it may."""
    if folder.exists() and not folder.is_dir():
        return f"out={folder} is a file. Give a folder."
    if (folder / RESULTS).exists():
        edited = f", whose {key} has been edited since" if (key := _edited(folder, config)) else ""
        return f"out={folder} holds a finished run{edited}. Give another out, or delete that folder."
    if not (folder / CONFIG).exists():
        present = next((name for name in _OUTPUT_NAMES if (folder / name).exists()), None)
        return present and f"out={folder} already has {present}, which would be overwritten. Give another out."
    try:
        changes = differences(read_config(folder / CONFIG), continued(folder, config), _FREE_ON_RESUME)
    except _Damaged:
        return f"out={folder} already has a {CONFIG} that is damaged or not a run's. Give another out."
    except UserError as error:
        return str(error)
    for key, (old, new) in changes.items():
        return f"out={folder} was started with {key}={old}, not {new}. Repeat its settings, or give another out."
    return None
