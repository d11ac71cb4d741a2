"""What a training run keeps, and reading it again."""

import hashlib
import io
import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import MEASURED_FIELDS, Chip, Hardware, derive_seed
from hwtrain.config.access import Config, build, flatten
from hwtrain.errors import UserError, check_flag, check_integer
from hwtrain.evaluation.splits import Split
from hwtrain.evaluation.trigger import Trigger
from hwtrain.runs.folder import (
    CONFIG,
    DATA,
    MEASURED,
    NETWORK,
    RESULTS,
    TRIGGERS,
    WEIGHTS,
    StartedOtherwise,
)
from hwtrain.runs.results import RESTORE, trained_config
from hwtrain.training.abilities import HasFingerprint, signal_keys
from hwtrain.training.corpus import Corpus, Task
from hwtrain.training.detector import Detector
from hwtrain.utils.files import check_archive, read_json, write_bytes, write_json
from hwtrain.utils.notes import tolerating

READERS = 2  # in data.json. It rises when files are read differently, and runs without it are of the first readers.

_OWN_TARGET = re.compile(
    r"hwtrain\.(models\.([A-Z]\w*|spiking_detector|simple_baseline)|datamodules\.[A-Z]\w*|measurements\.\w+_hardware"
    r"|(reservoir|spiking|stochastic)\.\w+Hardware)"
)


def model_name(fold: int | None) -> str:
    """Return the name of a fold's model. None is the final model, which is trained on all the data."""
    return "final" if fold is None else f"fold-{fold}"


def weights_path(folder: Path, fold: int | None) -> Path:
    """Return where a run keeps the weights of a fold's model or, with None, of the final one."""
    return folder / WEIGHTS / f"{model_name(fold)}.pt"


def save_weights(detector: Detector, path: Path) -> None:
    """Write a detector's state dict to a file, whole or not at all."""
    # Writing to a full disk itself, torch would hide the cause.
    torch.save({name: value.cpu() for name, value in detector.state_dict().items()}, content := io.BytesIO())
    write_bytes(path, content.getvalue())


def read_weights(path: Path) -> dict[str, Tensor]:
    """Return the state dict in a file, on the CPU. No code in the file is run."""
    check_archive(path, RESTORE)
    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except (RuntimeError, TypeError, ValueError, pickle.UnpicklingError) as error:
        raise UserError(f"{path} does not hold weights. {RESTORE}") from error


def load_weights(detector: Detector, path: Path) -> Detector:
    """Return the detector with the weights of a file, in evaluation mode."""
    weights = read_weights(path)
    if any(key not in weights for key in signal_keys(detector)):
        raise UserError(f"{path} lacks the stretches of signal that the model keeps, as W&B's copy does. {RESTORE}")
    try:
        detector.load_state_dict(weights)
    except (RuntimeError, TypeError) as error:
        raise UserError(f"{path} does not hold weights for the model in {CONFIG}. {RESTORE}") from error
    return detector.eval()


def keep_triggers(folder: Path, triggers: Mapping[int | None, Trigger]) -> None:
    """Write the trigger of each fold's model, and of the final one under None, to triggers.json."""
    write_json(folder / TRIGGERS, {model_name(fold): asdict(trigger) for fold, trigger in triggers.items()})


def keep_inputs(
    folder: Path, config: Config, corpus: Corpus, split: Split, seen_before: int, detector: Detector | None = None
) -> None:
    """Note the data and its folds, and copy the measured tables and any network from Python.

    A resumed run must find them unchanged.
    """
    fingerprint = detector.fingerprint() if isinstance(detector, HasFingerprint) else None
    if (folder / DATA).exists():
        if read_json(folder / DATA, RESTORE).get("network") != fingerprint:
            raise StartedOtherwise(
                f"out={folder} was started with another network. Give another out, or delete that folder."
            )
        try:
            earlier = read_split(folder, corpus)
        except UserError as error:
            is_earlier = "readers" not in read_json(folder / DATA, RESTORE)
            hint = " If it is, its files are now read better than when it began: give another out." * is_earlier
            raise StartedOtherwise(f"{error}{hint}") from error
        if not torch.equal(earlier.window_folds, split.window_folds):
            raise StartedOtherwise(f"out={folder} was started with other folds. Give another out.")
    else:
        by_recording = split.window_folds.split(corpus.windows.recordings.bincount().tolist())
        recordings = {
            name: {
                "digest": digest,
                "signal": signal_digest[:16],
                "test_fold": _run_lengths(folds) if folds.diff().any() else int(folds[0]),
            }
            for (name, digest), signal_digest, folds in zip(
                corpus.fingerprints().items(), corpus.cut.signal_digests, by_recording, strict=True
            )
        }
        sizes_v = None if corpus.task.features else corpus.windows.sample().std(dim=-1)
        typical_v = None if sizes_v is None else float(sizes_v[sizes_v > 0].median().nan_to_num())
        about = {"task": asdict(corpus.task), "split": split.name, "typical_v": typical_v, "seen_before": seen_before}
        about |= {"readers": READERS, "network": fingerprint}
        write_json(folder / DATA, about | {"recordings": recordings}, indent=None)
    if config["model"].get("pickle") is not None:
        write_bytes(folder / NETWORK, Path(config["model"]["pickle"]).read_bytes())
    for key in MEASURED_FIELDS:
        source, kept = config["hardware"].get(key), folder / MEASURED / key
        content = None if source is None else Path(source).read_bytes()
        if kept.exists() and kept.read_bytes() != content:
            raise StartedOtherwise(f"out={folder} was started with another hardware.{key}. Give another out.")
        if content is not None:
            write_bytes(kept, content)


def read_split(folder: Path, corpus: Corpus) -> Split:
    """Return the folds that a run noted, or raise a `UserError` if the corpus is not the one it was trained on."""
    present = corpus.fingerprints()
    with _reading(folder / DATA) as content:
        digests = {name: recording["digest"] for name, recording in content["recordings"].items()}
    # Settings define synthetic data, not bits: a chaotic generator takes another course where a CPU rounds differently.
    for name in digests.keys() ^ present.keys() if corpus.synthetic else {**digests, **present}:
        if digests.get(name) != present.get(name):
            state = "is missing" if name not in present else "has changed" if name in digests else "is new"
            raise not_its_data(folder, name, state)
    folds = []
    with _reading(folder / DATA) as content:
        for name, count in zip(present, corpus.windows.recordings.bincount().tolist(), strict=True):
            folds.append(saved_folds(content["recordings"][name]["test_fold"], count).expand(count))
        return Split(content["split"], torch.cat(folds))


def saved_folds(test_fold: Any, count: int) -> Tensor:
    """Return the fold of each window that a recording had. One fold for all of it holds for `count` windows."""
    runs = torch.tensor(test_fold)
    return runs[:, 0].repeat_interleave(runs[:, 1]) if runs.dim() else runs.expand(count)


def not_its_data(folder: Path, name: str, state: str) -> UserError:
    """Return the error for a recording that "is new", "is missing" or "has changed" since a run was trained."""
    return UserError(f"this is not the data of {folder}: {name} {state}. Give the run's own data as data.root.")


def open_trusted(config: Config) -> "SavedRun":
    """Return the run that a command is given, unless it would run foreign code without `trust=true`.

    A `_target_` is code that runs, and a run folder may come from anyone.
    """
    run = SavedRun(Path(config["run"]))
    check_flag("trust", config["trust"])
    if not config["trust"] and (action := next(_foreign_code(run), None)):
        raise UserError(f"run={run.folder} would {action}. If you trust it, add trust=true.")
    return run


def _foreign_code(run: "SavedRun") -> Iterator[str]:
    """Each thing that opening the run would do with code that is not hwtrain's."""
    for group in ("data", "hardware", "model", "baseline"):
        inner = [value for key, value in flatten(run.config[group]) if key.endswith("._target_") and value is not None]
        for target in map(str, [run.config[group].get("_target_"), *inner]):
            if not _OWN_TARGET.fullmatch(target) or target in inner:
                yield f"import and call {target}"
    if run.config["model"].get("pickle") is not None:
        yield f"unpickle {NETWORK}, which can run any code"
    for task in map(str, (run.config["data"].get("task"), run.task().kind)):
        if "." in task:
            yield f"import and call {task}"


def _run_lengths(folds: Tensor) -> list[list[int]]:
    """Pairs of a fold and its number of windows."""
    return torch.stack(folds.unique_consecutive(return_counts=True), dim=1).tolist()


@contextmanager
def _reading(path: Path) -> Iterator[dict[str, Any]]:
    content = read_json(path, RESTORE)
    try:
        yield content
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise UserError(f"{path} is damaged. {RESTORE}") from error


class SavedRun:
    """A finished training run."""

    def __init__(self, folder: Path, key: str = "run") -> None:
        self.folder = folder
        self.config = trained_config(folder, key)
        with _reading(folder / RESULTS) as content:
            self.data = {name: content["data"][name] for name in ("title", "synthetic", "positive", "folds")}

    def task(self) -> Task:
        """Return the classes, channels, rate and window that the run was trained on."""
        with _reading(self.folder / DATA) as content:
            fields: Config = {key: tuple(v) if isinstance(v, list) else v for key, v in content["task"].items()}
            return Task(**fields)

    def detector(self, fold: int | None) -> Detector:
        """Return a fold's model or, with None, the final one. It needs no data."""
        check_integer("fold", fold, 0, self.data["folds"] - 1, or_none=True)
        detector: Detector = build(self.config, "model", self.task(), self.hardware())
        return load_weights(detector, weights_path(self.folder, fold))

    def hardware(self) -> Hardware:
        """Return the hardware that the run was trained for."""
        with tolerating(self.has_earlier_readers()):
            hardware: Hardware = build(self.config, "hardware")
        return hardware

    def chip(self, config: Config) -> Chip:
        """Return the chip that the settings `chip`, `seed` and `fold` name.

        A fold's are those that it was scored on.
        """
        check_integer("chip", config["chip"], 0)
        check_integer("seed", config["seed"], 0, or_none=True)
        seed = self.config["seed"] if config["seed"] is None else config["seed"]
        return Chip(config["chip"], derive_seed(seed, "chips", "final" if config["fold"] is None else config["fold"]))

    def digests(self) -> dict[str, str]:
        """Return the digest of each of the run's recordings by its name."""
        with _reading(self.folder / DATA) as content:
            return {name: recording["digest"] for name, recording in content["recordings"].items()}

    def has_earlier_readers(self) -> bool:
        """Return whether the run's files may have been read otherwise than they are now."""
        with _reading(self.folder / DATA) as content:
            return bool(content.get("readers", 1) < READERS)

    def recordings(self) -> dict[str, dict[str, Any]]:
        """Return the digest and the folds of each of the run's recordings by its name."""
        with _reading(self.folder / DATA) as content:
            return {
                name: {"digest": entry["digest"], "test_fold": entry["test_fold"]}
                for name, entry in content["recordings"].items()
                if saved_folds(entry["test_fold"], 1).numel()
            }

    def split_name(self) -> str:
        """Return how the run's data was divided into folds, as in `cv.split`."""
        with _reading(self.folder / DATA) as content:
            return str(content["split"])

    def seen_before(self) -> int:
        """Return how many of the run's recordings had already trained the run that it started from."""
        with _reading(self.folder / DATA) as content:
            return int(content["seen_before"])

    def typical_v(self) -> float:
        """Return the median standard deviation of the run's windows, or 0 if they held features."""
        with _reading(self.folder / DATA) as content:
            return float(content["typical_v"] or 0)

    def trigger(self, fold: int | None) -> Trigger:
        """Return the trigger of a fold's model or, with None, of the final one."""
        with _reading(self.folder / TRIGGERS) as content:
            return Trigger(**content[model_name(fold)])

    def digest(self) -> str:
        """Return one digest of all the run's weights."""
        files = sorted((self.folder / WEIGHTS).glob("*.pt"))
        return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
