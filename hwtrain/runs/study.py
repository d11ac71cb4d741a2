"""Everything that a config describes, built and checked before the long work starts."""

from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Hardware, derive_seed, seeded
from hwtrain.errors import UserError, check_flag, check_integer, check_keys, check_number
from hwtrain.evaluation.splits import SPLIT_NOTES, Fold, check_split, make_folds
from hwtrain.runs.config import Config, build, differences, section
from hwtrain.runs.overrides import GROUPS
from hwtrain.runs.saved import SavedRun, load_weights, model_name, read_folds, weights_path
from hwtrain.runs.tracking import check_logger
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Baseline, Detector
from hwtrain.training.fitting import SCHEDULE_KEYS, Trainers

_KEYS = (*GROUPS, "name", "out", "seed", "chips", "yield_margin", "cv", "baseline")
_FREE_AFTER_TRAINING = ("name", "out", "seed", "chips", "yield_margin", "data.root", "hardware", "trainer", "logger")


class Study:
    """A corpus, a kind of model, and the hardware to score it on."""

    def __init__(self, config: Config, extra_keys: Collection[str] = ()) -> None:
        check_keys("", config, [*_KEYS, *extra_keys])
        check_integer("seed", config.get("seed"), 0)
        check_integer("chips", config.get("chips"), 1)
        check_number("yield_margin", config.get("yield_margin"), at_least=0, at_most=1)
        check_split(section(config, "cv"))
        check_logger(config)
        self.config = config
        self.hardware: Hardware = build(config, "hardware")
        self.trained_for = self.hardware
        self.trainers = self.trained_by = Trainers(section(config, "trainer"))
        self.corpus: Corpus = build(config, "data")

    def new_detector(self, fold: int | None) -> Detector:
        with seeded(derive_seed(self.config["seed"], model_name(fold), "initial"), torch.device("cpu")):
            detector: Detector = build(self.config, "model", self.corpus.task, self.trained_for)
        return detector

    def saved_detector(self, folder: Path, fold: int | None) -> Detector:
        return load_weights(self.new_detector(fold), weights_path(folder, fold)).to(self.trainers.device)

    def new_baseline(self) -> Baseline:
        baseline: Baseline = build(self.config, "baseline", self.corpus.task)
        return baseline

    def folds(self, window_folds: Tensor) -> list[Fold]:
        return make_folds(self.corpus, window_folds, self.config["seed"])

    @cached_property
    def data_description(self) -> dict[str, Any]:
        corpus, cv = self.corpus, self.config["cv"]
        return {
            "title": corpus.title,
            "synthetic": corpus.synthetic,
            "classes": list(corpus.classes),
            "positive": corpus.classes[corpus.positive],
            "recordings": len(corpus.recordings),
            "windows": len(corpus.windows),
            "folds": cv["folds"],
            "split": cv["split"],
            "optimistic": cv["split"] == "window",
            "notes": [*SPLIT_NOTES[cv["split"]], *corpus.notes, *self.trained_by.notes(self.new_detector(None))],
        }


def reopen(config: Config, extra_keys: Sequence[str] = ()) -> tuple[Study, list[Fold], list[Detector]]:
    """A saved run's folds and their models, in a study with the hardware that `config` asks for."""
    run, extra_keys = SavedRun(Path(config["run"])), ("run", "trust", *extra_keys)
    check_flag("trust", config["trust"])
    if not config["trust"]:
        run.check_imports_only_hwtrain()
    study = Study(config, extra_keys)
    _check_unchanged(run.config, config, (*_FREE_AFTER_TRAINING, *extra_keys, "model"))
    study.trained_for = build(run.config, "hardware")
    schedule = {key: value for key, value in run.config["trainer"].items() if key in SCHEDULE_KEYS}
    study.trained_by = Trainers(schedule)
    free_in_model = [f"model.{key}" for key in study.new_detector(None).evaluation_keys]
    _check_unchanged(run.config, config, (*_FREE_AFTER_TRAINING, *extra_keys, *free_in_model))
    folds = study.folds(read_folds(run.folder, study.corpus))
    return study, folds, [study.saved_detector(run.folder, fold.number) for fold in folds]


def _check_unchanged(saved: Config, config: Config, free: tuple[str, ...]) -> None:
    for key, (old, _) in differences(saved, config, free).items():
        raise UserError(f"{key} cannot change after training: the run has {key}={old}. Train again to change it.")
