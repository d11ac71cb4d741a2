"""The folder that a command writes to. It is unfinished until it has its results.json."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from hwtrain.config.access import Config, differences
from hwtrain.config.yaml_files import load_yaml
from hwtrain.errors import UserError
from hwtrain.runs.inputs import RUN_KEYS, SHEET_KEYS, digest_of_table, input_digests
from hwtrain.runs.upgrade import FORMAT, resumed_settings, settings_to_store, upgrade
from hwtrain.utils import limits
from hwtrain.utils.files import read_json, write_bytes, write_json
from hwtrain.utils.nested import flatten
from hwtrain.utils.notes import some_of
from hwtrain.version import __version__

CONFIG, RESULTS, REPORT, DATA = "config.yaml", "results.json", "report.html", "data.json"
WEIGHTS, CHECKPOINTS, MEASURED = "weights", "checkpoints", "measured"
ABLATION, PROGRESS, TRIGGERS, EVENTS = "ablation.csv", "progress.jsonl", "triggers.json", "events.tsv"

FITTED, RATES, MANIFEST, CANDIDATES = "hardware/fitted.yaml", "rates.csv", "manifest.json", "candidates.csv"
NETWORK, RESAMPLES, PATIENTS, _LOCK = "network.pkl", "resamples.json", "patients.csv", ".lock"
UNSCORED, _INPUTS = "unscored.tsv", "inputs.json"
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
    UNSCORED,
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
_MAY_MOVE = ("data.root", "model.pickle")  # their contents are checked instead, as are those of the keys in inputs.json
_MOST_NAMED = 20


class FolderTaken(UserError):
    """Another command is writing to the folder, or has written to it since it was chosen."""


class StartedOtherwise(UserError):
    """A folder has the same settings, but its work was done on other data, tables, code or weights.

    `cause` is a clause, such as "a.edf has changed". `others` are further folders of the job of which that is true.
    """

    def __init__(self, folder: Path, cause: str, others: Sequence[Path] = ()) -> None:
        super().__init__(folder, cause, others)
        self.folder, self.cause, self.others = folder, cause, others

    def __str__(self) -> str:
        others = some_of(map(str, self.others), _MOST_NAMED)
        remedy = f"it and {others}, whose inputs differ too," if others else "that folder"
        return (
            f"{self.folder} holds work on other inputs: {self.cause}.\n"
            f"Give another out, or move or delete {remedy} to do the work again."
        )

    @property
    def passed_over(self) -> str:
        """The sentence for a job without `out`, which goes on in another folder."""
        return f"{self.folder} is not resumed, since {self.cause}."

    @classmethod
    def of_all(cls, errors: Sequence["StartedOtherwise"]) -> "StartedOtherwise":
        """Return one error for the folders of several."""
        first, *others = (folder for error in errors for folder in (error.folder, *error.others))
        return cls(first, errors[0].cause, others)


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
    """Return whether the folder is a finished job with these settings. Its inputs may still differ in content."""
    return (folder / RESULTS).exists() and (folder / CONFIG).exists() and not _changed_settings(folder, config)


def check_inputs(folder: Path, config: Config, digests: Mapping[str, str], change: str | None = None) -> None:
    """Raise `StartedOtherwise` if an input differs from what the folder's job read.

    `digests` are as in `working_in`. `change` is a clause on a difference that the caller has found itself.
    """
    changed = _changed_inputs(folder, input_digests(config) | dict(digests))
    edited = [f"{key} has been edited" for key in changed if key in SHEET_KEYS]
    if causes := [change] if change else [_as_clause(key, config) for key in changed if key not in SHEET_KEYS]:
        raise StartedOtherwise(folder, ", and ".join([causes[0], *edited]))


def check_finished_inputs(folder: Path, config: Config, digests: Mapping[str, str]) -> None:
    """Do what `check_inputs` does, for a job that reuses nothing from a folder unless that is finished."""
    if (folder / RESULTS).exists():
        check_inputs(folder, config, digests)


def continued(folder: Path, config: Config) -> Config:
    """Return the settings that the job runs with in this folder. A resumed job keeps the defaults it began with."""
    return resumed_settings(config, *_stored_config(folder / CONFIG)) if (folder / CONFIG).exists() else config


@contextmanager
def working_in(folder: Path, config: Config, digests: Mapping[str, str] | None = None) -> Iterator[None]:
    """Lock the folder for the block, and write the settings and the digests of the job's inputs to it.

    `digests` are of the inputs that only the job knows, each under a key or a phrase such as "the network".
    """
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
        if inputs := input_digests(config) | dict(digests or {}):
            write_json(folder / _INPUTS, inputs)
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


def _recorded_inputs(folder: Path) -> dict[str, Any]:
    recorded = {f"hardware.{path.name}": digest_of_table(path) for path in (folder / MEASURED).glob("*")}
    return recorded | (read_json(folder / _INPUTS, "Delete it.") if (folder / _INPUTS).exists() else {})


def _changed_inputs(folder: Path, digests: Mapping[str, str]) -> list[str]:
    """Return the keys of the digests that the folder recorded otherwise."""
    recorded = _recorded_inputs(folder)
    return [key for key, digest in digests.items() if recorded.get(key, digest) != digest]


def _as_clause(key: str, config: Config) -> str:
    """Return the clause which says that the input under this key of inputs.json has changed."""
    if (path := dict(flatten(config)).get(key)) is None:
        return f"{key} changed"
    return f"{key} {'has been trained again' if key in RUN_KEYS else 'has been edited'} ({path})"


def _changed_settings(folder: Path, config: Config) -> dict[str, tuple[Any, Any]]:
    """Return the old and new value of each setting that matters. A path does not, if its content can be compared."""
    unfinished = () if (folder / RESULTS).exists() else ("run",)  # what is resumed is noted under its weights
    free, recorded = (*_WITHOUT_EFFECT, *_MAY_MOVE, *unfinished), _recorded_inputs(folder)
    changes = differences(read_config(folder / CONFIG), continued(folder, config), free)
    return {key: values for key, values in changes.items() if key not in recorded or None in values}


def _obstacle(folder: Path, config: Config) -> str | None:
    """Return why the job must not write to this folder, or None if it may."""
    if folder.exists() and not folder.is_dir():
        return f"out={folder} is a file. Give a folder."
    if (folder / RESULTS).exists():
        return f"out={folder} holds a finished run. Give another out, or delete that folder."
    if not (folder / CONFIG).exists():
        present = next((name for name in _OUTPUT_NAMES if (folder / name).exists()), None)
        return present and f"out={folder} already has {present}, which would be overwritten. Give another out."
    try:
        changes = _changed_settings(folder, config)
    except _Damaged:
        return f"out={folder} already has a {CONFIG} that is damaged or not a run's. Give another out."
    except UserError as error:
        return str(error)
    for key, (old, new) in changes.items():
        return f"out={folder} was started with {key}={old}, not {new}. Repeat its settings, or give another out."
    return None
