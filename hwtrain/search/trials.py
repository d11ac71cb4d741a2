"""The work on one design: its cost, its training and validation and, if it wins, its test."""

import hashlib
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation.linear import LinearReference
from hwtrain.evaluation.rules import criterion_of
from hwtrain.evaluation.scorer import Score, Scorer
from hwtrain.evaluation.scoring import Evaluation, chip_by_chip, evaluate
from hwtrain.evaluation.splits import Fold
from hwtrain.runs.config import Config, build
from hwtrain.runs.folder import CHECKPOINTS
from hwtrain.runs.pool import in_this_process
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.search.settings import as_settings, with_design
from hwtrain.training.abilities import Design
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit

Figures = dict[str, Any]

_OF_THE_COST = ("tiles", "energy_j", "area_mm2", "latency_s", "full_energy_j", "average_power_w", "decision_latency_s")


class Trials:
    """The data of a search. One fold is kept for a last test, another validates, and the others train."""

    def __init__(self, config: Config) -> None:
        self.config, self.study = config, Study(config, ["search"])
        criterion_of(self.study.corpus, config.get("score"))

    @cached_property
    def folds(self) -> tuple[Fold, Fold]:
        """The validation fold and the test fold. The first use reads the signal."""
        study, corpus = self.study, self.study.corpus
        study.choose_split(max(self.config["cv"]["folds"] or 5, 3))
        telling = [fold for fold in study.folds() if _has_both_sides(fold.test.labels, corpus.positive)]
        if len(telling) < 2:
            raise UserError(
                f"a search holds out two folds that each have {corpus.classes[corpus.positive]} and another class, "
                f"and this split has {len(telling)}. Add recordings, or choose another cv.split."
            )
        test, validation = (replace(fold, held_out=telling[0].tested | telling[1].tested) for fold in telling[:2])
        if len(test.training.windows.labels.unique()) < len(corpus.classes):
            raise UserError("two folds are held out, which leaves a class with nothing to train on. Raise cv.folds.")
        return validation, test

    def best_channels(self, count: int) -> list[str]:
        """Return the channels that a linear model of the training data leans on most, in their own order."""
        return [self.study.corpus.task.channels[index] for index in sorted(self._ranked_channels[:count])]

    def cost(self, design: Design) -> Figures:
        """Return a design's cost before training, or raise a `UserError` if it cannot be built."""
        return self._cost(self._detector(design))

    def validated(self, design: Design, folder: Path, least_score: float | None) -> Figures:
        """Train a design, and return its scores on the validation fold with its cost.

        If its software model scores below `least_score`, training stops there, and only that score is returned.
        """
        study, corpus, detector = self.study, self._corpus(design), self._detector(design)
        validation = replace(self.folds[0], corpus=corpus)
        scorer, first = Scorer(corpus, [validation], study.rules), next(iter(detector.stages))

        def in_software() -> Score:
            return scorer.in_software("", [detector], first)

        def goes_on(stage: str) -> bool:
            return stage != first or least_score is None or in_software().rated.estimate.value >= least_score

        assert validation.held_out is not None
        corpus.chosen, seed, checkpoints = (
            ~validation.held_out,
            derive_seed(self.config["seed"], "search"),
            _place(folder, design),
        )
        finished = fit(detector, corpus, study.trainers, seed=seed, checkpoints=checkpoints, goes_on=goes_on)
        software = in_software().rated
        if not finished:
            return {"software_score": software.estimate.value}
        save_weights(detector, checkpoints / "weights.pt")
        chips, margin = self._on_chips(scorer, detector), self.config["yield_margin"]
        scores = {"validation_score": chips.rated.estimate.value, "validation_accuracy": chips.metrics["accuracy"]}
        scores["validation_yield"] = scorer.standard(software, margin).statistics(chips.rated.rating, margin)["yield"]
        return scores | {"software_score": software.estimate.value} | self._cost(detector)

    def tested(self, design: Design, folder: Path) -> Evaluation:
        """Return the scores of a trained design, and of the references, on the test fold."""
        study, corpus = self.study, self._corpus(design)
        detector = load_weights(self._detector(design), _place(folder, design) / "weights.pt").to(study.trainers.device)
        test, baseline = replace(self.folds[1], corpus=corpus), build(self.config, "baseline", corpus.task)
        settings = {"rules": study.rules, "chips": self.config["chips"], "yield_margin": self.config["yield_margin"]}
        return evaluate(corpus, [test], [detector], baseline, detector.hardware, **settings)

    @cached_property
    def _ranked_channels(self) -> list[int]:
        linear = LinearReference(self.study.corpus.task, pools_channels=False)
        linear.fit(self.folds[0].training.windows)
        return linear.ranked_channels()

    def _corpus(self, design: Design) -> Corpus:
        """A design with fewer channels keeps the windows and the folds."""
        corpus, names = self.study.corpus, design.get("data.channels")
        return corpus if names in (None, self.config["data"].get("channels")) else corpus.with_channels(names)

    def _detector(self, design: Design) -> Detector:
        config, task = with_design(self.config, design), self._corpus(design).task
        with seeded(derive_seed(config["seed"], "search", "initial"), torch.device("cpu")):
            detector: Detector = build(config, "model", task, build(config, "hardware"))
        return detector.eval()

    def _cost(self, detector: Detector) -> Figures:
        account = detector.account(detector.hardware, self.config["cost"])
        summary = account.summary()
        return {name: summary.get(f"cost/{name}") for name in _OF_THE_COST} | {"chip_area_mm2": account.area_mm2}

    def _on_chips(self, scorer: Scorer, detector: Detector) -> Score:
        detectors, stage, hardware = [detector], list(detector.stages)[-1], detector.hardware
        chips = chip_by_chip(scorer, detectors, stage, hardware, self.config["chips"])
        triggers = scorer.triggers_on_chips(detectors, stage, hardware)
        return scorer.score("", True, chips, triggers, scorer.log_priors(detectors))


_of_this_process: list[Trials] = []


def validate(trials: Trials | Config, design: Design, folder: Path, least_score: float | None) -> Figures:
    """Return `Trials.validated`, or why it fails. Another process gets the settings, and reads the data once."""
    if not isinstance(trials, Trials):
        _of_this_process[:] = _of_this_process or [Trials(in_this_process(trials))]
        trials = _of_this_process[0]
    _ = trials.folds
    try:
        return trials.validated(design, folder, least_score)
    except UserError as error:  # such as a loss that grew without bound
        return {"failure": str(error)}


def _has_both_sides(labels: Tensor, positive: int) -> bool:
    return bool((labels == positive).any() and (labels != positive).any())


def _place(folder: Path, design: Design) -> Path:
    return folder / CHECKPOINTS / hashlib.sha256(as_settings(design).encode()).hexdigest()[:12]
