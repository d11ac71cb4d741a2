"""What a training run keeps, and reading it again."""

import hashlib
import pickle
import re
from dataclasses import asdict
from pathlib import Path

import torch
from torch import Tensor

from hwtrain.chips import MEASURED_FIELDS
from hwtrain.errors import UserError
from hwtrain.files import check_archive, read_json, replacing, write_bytes, write_json
from hwtrain.runs.config import Config, flatten
from hwtrain.runs.folder import CONFIG, DATA, FORMAT, MEASURED, RESULTS, WEIGHTS, read_config
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Detector

_RESTORE = "Restore it from a copy, or train again."
_OWN_TARGET = re.compile(r"hwtrain\.(models\.[A-Z]\w*|datamodules\.[A-Z]\w*|measurements\.\w+_hardware)")


def model_name(fold: int | None) -> str:
    """None is the final model, which is trained on all the data."""
    return "final" if fold is None else f"fold-{fold}"


def weights_path(folder: Path, fold: int | None) -> Path:
    return folder / WEIGHTS / f"{model_name(fold)}.pt"


def save_weights(detector: Detector, path: Path) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        torch.save({name: value.cpu() for name, value in detector.state_dict().items()}, file)


def load_weights(detector: Detector, path: Path) -> Detector:
    check_archive(path, _RESTORE)
    try:
        detector.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
    except (RuntimeError, TypeError, pickle.UnpicklingError) as error:
        raise UserError(f"{path} does not hold weights for the model in {CONFIG}. {_RESTORE}") from error
    return detector.eval()


def keep_inputs(folder: Path, config: Config, corpus: Corpus, window_folds: Tensor) -> None:
    """Note the data and its folds, and copy the measured tables. A resumed run must find them unchanged."""
    if (folder / DATA).exists():
        if not torch.equal(read_folds(folder, corpus), window_folds):
            raise UserError(f"out={folder} was started with other folds. Give another out.")
    else:
        counts = corpus.windows.recordings.bincount().tolist()
        recordings = {
            name: {"digest": digest, "test_fold": folds.tolist() if folds.diff().any() else int(folds[0])}
            for (name, digest), folds in zip(corpus.fingerprints().items(), window_folds.split(counts), strict=True)
        }
        write_json(folder / DATA, {"task": asdict(corpus.task), "recordings": recordings}, indent=None)
    for key in MEASURED_FIELDS:
        source, kept = config["hardware"].get(key), folder / MEASURED / key
        content = None if source is None else Path(source).read_bytes()
        if kept.exists() and kept.read_bytes() != content:
            raise UserError(f"out={folder} was started with another hardware.{key}. Give another out.")
        if content is not None:
            write_bytes(kept, content)


def read_folds(folder: Path, corpus: Corpus) -> Tensor:
    """The fold that tests each window. The corpus must be the one that the run was trained on."""
    path, found = folder / DATA, corpus.fingerprints()
    damaged = UserError(f"{path} is damaged. {_RESTORE}")
    try:
        recordings = read_json(path, _RESTORE)["recordings"]
        digests = {name: each["digest"] for name, each in recordings.items()}
    except (KeyError, TypeError, AttributeError) as error:
        raise damaged from error
    for name in {**digests, **found}:
        if digests.get(name) != found.get(name):
            state = "is missing" if name not in found else "has changed" if name in digests else "is new"
            raise UserError(f"this is not the data of {folder}: {name} {state}. Give the run's own data as data.root.")
    counts = corpus.windows.recordings.bincount().tolist()
    try:
        folds = [torch.tensor(recordings[name]["test_fold"]).expand(n) for name, n in zip(found, counts, strict=True)]
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise damaged from error
    return torch.cat(folds)


class SavedRun:
    """A finished training run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not folder.is_dir():
            problem = "is a file" if folder.exists() else "does not exist"
            raise UserError(f"run={folder} {problem}. Give the folder that hwtrain train wrote.")
        if not (folder / RESULTS).exists():
            if (folder / CONFIG).exists():
                raise UserError(f"run={folder} is unfinished: it has no {RESULTS}. Repeat its command to finish it.")
            raise UserError(f"run={folder} has no {RESULTS} or {CONFIG}. Give the folder that hwtrain train wrote.")
        results = read_json(folder / RESULTS, _RESTORE)
        if isinstance(results.get("format"), int) and results["format"] > FORMAT:
            raise UserError(
                f"{folder / RESULTS} has format {results['format']}, from a later hwtrain. Upgrade hwtrain."
            )
        if results.get("format") != FORMAT or not isinstance(results.get("config"), dict):
            raise UserError(f"{folder / RESULTS} is damaged: it has no format or no config. {_RESTORE}")
        if results.get("command") != "train":
            raise UserError(f"run={folder} holds no weights. Give the folder that hwtrain train wrote.")
        if not (folder / CONFIG).exists():
            raise UserError(f"{folder / CONFIG} is missing. Restore it from a copy; {RESULTS} has the same settings.")
        self.config = self._located(read_config(folder / CONFIG), results["config"])

    def _located(self, config: Config, recorded: Config) -> Config:
        """The settings, with the run's own copies of the measured tables."""
        present = dict(flatten(config))
        if missing := next((key for key, _ in flatten(recorded) if key not in present), None):
            raise UserError(f"{self.folder / CONFIG} is damaged: it has no {missing}. {RESULTS} has the same settings.")
        for key in MEASURED_FIELDS:
            if config["hardware"].get(key) is not None:
                config["hardware"][key] = str(self.folder / MEASURED / key)
        return config

    def check_imports_only_hwtrain(self) -> None:
        """A `_target_` is code that runs, and a run folder may come from anyone."""
        for group in ("data", "hardware", "model", "baseline"):
            if not _OWN_TARGET.fullmatch(target := str(self.config[group].get("_target_"))):
                raise UserError(f"run={self.folder} would import and call {target}. If you trust it, add trust=true.")

    def digest(self) -> str:
        files = sorted((self.folder / WEIGHTS).glob("*.pt"))
        return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
