"""The work on one design: its cost, its training and validation and, if it wins, its test."""

import hashlib
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import derive_seed, seeded
from hwtrain.config.access import Config, build
from hwtrain.errors import UserError
from hwtrain.evaluation.blocks import USUAL_FOLDS
from hwtrain.evaluation.cross_validation import Evaluation, chip_by_chip, evaluate
from hwtrain.evaluation.linear import LinearReference
from hwtrain.evaluation.predictor_scores import PredictorScorer, PredictorScores
from hwtrain.evaluation.score_settings import criterion_of
from hwtrain.evaluation.splits import Fold
from hwtrain.parallel.pool import in_this_process
from hwtrain.runs.folder import CHECKPOINTS
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.search.settings import as_settings, search_of
from hwtrain.training.abilities import Design
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit
from hwtrain.utils.nested import with_values

Figures = dict[str, Any]

_OF_THE_COST = ("tiles", "energy_j", "area_mm2", "latency_s", "full_energy_j", "average_power_w", "decision_latency_s")


class _SearchStudy(Study):
    @property
    def fold_count(self) -> int:
        """At least three, since a search holds out one fold to validate and one to test."""
        return max(super().fold_count or USUAL_FOLDS, 3)


class Trials:
    """The data of a search. One fold is kept for a last test. Others take turns to validate, while the rest train."""

    def __init__(self, config: Config) -> None:
        self.config, self.study = config, _SearchStudy(config, ["search"])
        criterion_of(self.study.corpus, config.get("score"))

    @cached_property
    def folds(self) -> tuple[list[Fold], Fold]:
        """The validation folds, and the test fold with the first one's training data. This reads the signal."""
        study, corpus = self.study, self.study.corpus
        telling = [fold for fold in study.folds() if _has_both_sides(fold.test.labels, corpus.positive)]
        if len(telling) < 2:
            raise UserError(
                f"a search holds out two folds that each have {corpus.classes[corpus.positive]} and another class, "
                f"and this split has {len(telling)}. Add recordings, or choose another cv.split."
            )
        test, *others = (replace(fold, held_out=telling[0].tested | fold.tested) for fold in telling)
        if not (
            others := [fold for fold in others if len(fold.training.windows.labels.unique()) == len(corpus.classes)]
        ):
            raise UserError("two folds are held out, which leaves a class with nothing to train on. Raise cv.folds.")
        return others[: search_of(self.config).validations], replace(test, held_out=others[0].held_out)

    def best_channels(self, count: int) -> list[str]:
        """Return the channels that a linear model of the training data leans on most, in their own order."""
        return [self.study.corpus.task.channels[index] for index in sorted(self._ranked_channels[:count])]

    def cost(self, design: Design) -> Figures:
        """Return a design's cost before training, or raise a `UserError` if it cannot be built."""
        return self._cost(self._detector(design))

    def validated(self, design: Design, folder: Path, least_score: float | None) -> Figures:
        """Train a design for each validation fold, and return its scores on them with its cost.

        If the first fold's software model scores below `least_score`, training stops, and only that score is returned.
        """
        study, corpus, seed = self.study, self._corpus(design), derive_seed(self.config["seed"], "search")
        folds = [replace(fold, corpus=corpus) for fold in self.folds[0]]
        detectors = [self._detector(design) for _ in folds]
        first = next(iter(detectors[0].stages))

        def first_score() -> float:
            return (
                PredictorScorer(corpus, folds[:1], study.rules)
                .in_software("", detectors[:1], first)
                .result.estimate.value
            )

        def is_promising(stage: str) -> bool:
            return stage != first or least_score is None or first_score() >= least_score

        for number, (fold, detector) in enumerate(zip(folds, detectors, strict=True)):
            assert fold.held_out is not None
            checkpoints = _place(folder, design) / (str(number) if number else "")
            goes_on = is_promising if not number else lambda stage: True
            if not fit(
                detector,
                corpus,
                study.trainers,
                chosen=~fold.held_out,
                seed=seed,
                checkpoints=checkpoints,
                goes_on=goes_on,
            ):
                return {"first_fold_score": first_score()}
        save_weights(detectors[0], _place(folder, design) / "weights.pt")
        scorer, margin = PredictorScorer(corpus, folds, study.rules), self.config["yield_margin"]
        software, chips = scorer.in_software("", detectors, first).result, self._on_chips(scorer, detectors)
        return {
            "validation_score": chips.result.estimate.value,
            "validation_accuracy": chips.metrics["accuracy"],
            "validation_yield": scorer.yield_criterion(software, margin).statistics(chips.result.chip_scores, margin)[
                "yield"
            ],
            "software_score": software.estimate.value,
            "first_fold_score": float(chips.result.chip_scores.of_chips([0]).mean()),
            **self._cost(detectors[0]),
        }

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
        linear.fit(self.folds[1].training.windows)
        return linear.ranked_channels()

    def _corpus(self, design: Design) -> Corpus:
        """A design with fewer channels keeps the windows and the folds."""
        corpus, names = self.study.corpus, design.get("data.channels")
        return corpus if names in (None, self.config["data"].get("channels")) else corpus.with_channels(names)

    def _detector(self, design: Design) -> Detector:
        config, task = with_values(self.config, design), self._corpus(design).task
        with seeded(derive_seed(config["seed"], "search", "initial"), torch.device("cpu")):
            detector: Detector = build(config, "model", task, build(config, "hardware"))
        return detector.eval()

    def _cost(self, detector: Detector) -> Figures:
        account = detector.account(detector.hardware, self.config["cost"])
        summary = account.summary()
        return {name: summary.get(f"cost/{name}") for name in _OF_THE_COST} | {"chip_area_mm2": account.area_mm2}

    def _on_chips(self, scorer: PredictorScorer, detectors: list[Detector]) -> PredictorScores:
        stage, hardware = list(detectors[0].stages)[-1], detectors[0].hardware
        chips = chip_by_chip(scorer, detectors, stage, hardware, self.config["chips"])
        triggers = scorer.triggers_on_chips(detectors, stage, hardware)
        return scorer.score("", True, chips, triggers, scorer.log_priors(detectors))


def same_trials(config: Config, digest: str) -> Trials:
    """Return the trials of a search in another of its processes, which reads the data once."""
    trials = Trials(in_this_process(config))
    _ = trials.folds
    trials.study.check_digest(digest)
    return trials


def validate(trials: Trials, design: Design, folder: Path, least_score: float | None) -> Figures:
    """Return `Trials.validated`, or why it fails."""
    try:
        return trials.validated(design, folder, least_score)
    except UserError as error:  # such as a loss that grew without bound
        return {"failure": str(error)}


def _has_both_sides(labels: Tensor, positive: int) -> bool:
    return bool((labels == positive).any() and (labels != positive).any())


def _place(folder: Path, design: Design) -> Path:
    return folder / CHECKPOINTS / hashlib.sha256(as_settings(design).encode()).hexdigest()[:12]
