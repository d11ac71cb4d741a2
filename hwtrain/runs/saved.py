"""The weights and the triggers that a training run saves, and opening a saved run."""

import io
import pickle
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed
from hwtrain.config.access import Config, build
from hwtrain.errors import UserError, check_flag, check_integer
from hwtrain.evaluation.trigger import Trigger
from hwtrain.runs.amplitude import Amplitudes
from hwtrain.runs.data_record import DataRecord
from hwtrain.runs.folder import CONFIG, NETWORK, RESULTS, TRIGGERS, WEIGHTS
from hwtrain.runs.results import RESTORE, read_results, reporting_damage, trained_config
from hwtrain.runs.upgrade import upgrade_weights
from hwtrain.training.abilities import signal_keys
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector
from hwtrain.utils.files import check_archive, read_json, write_bytes, write_json
from hwtrain.utils.nested import flatten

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
    """Write a detector's state dict to a file, atomically."""
    # Saved to memory first, since torch's own error for a full disk hides the cause.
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
    upgrade_weights(detector, weights := read_weights(path))
    if any(key not in weights for key in signal_keys(detector)):
        raise UserError(f"{path} lacks the recorded signal that the model keeps, as W&B's copy does. {RESTORE}")
    try:
        detector.load_state_dict(weights)
    except (RuntimeError, TypeError) as error:
        raise UserError(f"{path} does not hold weights for the model in {CONFIG}. {RESTORE}") from error
    return detector.eval()


def keep_triggers(folder: Path, triggers: Mapping[int | None, Trigger]) -> None:
    """Write the trigger of each fold's model, and of the final one under None, to triggers.json."""
    write_json(folder / TRIGGERS, {model_name(fold): asdict(trigger) for fold, trigger in triggers.items()})


def open_trusted(config: Config) -> "SavedRun":
    """Open the run that `config` names. One that would execute code from outside hwtrain needs `trust=true`.

    A `_target_` is imported and called, and a run folder may come from anyone.
    """
    run = SavedRun(Path(config["run"]))
    check_flag("trust", config["trust"])
    if not config["trust"] and (action := next(_foreign_code(run), None)):
        raise UserError(f"run={run.folder} would {action}. If you trust it, add trust=true.")
    return run


def _foreign_code(run: "SavedRun") -> Iterator[str]:
    """Yield each way in which opening the run would execute code that is not hwtrain's."""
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


class SavedRun:
    """A finished training run."""

    def __init__(self, folder: Path, key: str = "run") -> None:
        self.folder = folder
        self.config = trained_config(folder, key)
        with reporting_damage(folder / RESULTS):
            described = read_results(folder, key)["data"]
            self.data = {name: described[name] for name in ("title", "synthetic", "positive", "folds")}

    @cached_property
    def record(self) -> DataRecord:
        """What the run recorded of its training data."""
        return DataRecord(self.folder)

    @property
    def amplitudes(self) -> Amplitudes:
        """How large the training signal was."""
        return self.record.amplitudes or Amplitudes.around(self.record.typical_v)

    def task(self) -> Task:
        """Return the classes, channels, rate and window that the run was trained on."""
        return self.record.task

    def detector(self, fold: int | None) -> Detector:
        """Return a fold's model or, with None, the final one. It needs no data."""
        check_integer("fold", fold, 0, self.data["folds"] - 1, or_none=True)
        detector: Detector = build(self.config, "model", self.task(), self.hardware())
        return load_weights(detector, weights_path(self.folder, fold))

    def hardware(self) -> Hardware:
        """Return the hardware that the run was trained for."""
        hardware: Hardware = build(self.config, "hardware")
        return hardware

    def chip(self, config: Config) -> Chip:
        """Return the chip that the settings `chip`, `seed` and `fold` name. A fold's chips are those of its scores."""
        check_integer("chip", config["chip"], 0)
        check_integer("seed", config["seed"], 0, or_none=True)
        seed = self.config["seed"] if config["seed"] is None else config["seed"]
        return Chip(config["chip"], derive_seed(seed, "chips", "final" if config["fold"] is None else config["fold"]))

    def trigger(self, fold: int | None) -> Trigger:
        """Return the trigger of a fold's model or, with None, of the final one."""
        triggers = read_json(self.folder / TRIGGERS, RESTORE)
        with reporting_damage(self.folder / TRIGGERS):
            return Trigger(**triggers[model_name(fold)])
