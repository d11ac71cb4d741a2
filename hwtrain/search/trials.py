"""Costing, training and validating one design of a search, and testing it if it wins."""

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
from hwtrain.evaluation.cross_validation import Evaluation, evaluate, score_on_chips
from hwtrain.evaluation.linear import LinearReference
from hwtrain.evaluation.predictor_scores import PredictorScorer
from hwtrain.evaluation.score_settings import criterion_of
from hwtrain.evaluation.splits import Fold
from hwtrain.parallel.pool import in_this_process
from hwtrain.runs.folder import CHECKPOINTS
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.search.settings import Search, as_settings
from hwtrain.training.abilities import Design
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit
from hwtrain.utils.nested import with_values

Figures = dict[str, Any]

_COST_KEYS = ("tiles", "energy_j", "area_mm2", "latency_s", "full_energy_j", "average_power_w", "decision_latency_s")


class _SearchStudy(Study):
    @property
    def fold_count(self) -> int:
        """At least three, since a search holds out one fold to validate and one to test."""
        return max(super().fold_count or USUAL_FOLDS, 3)


class Trials:
    """The data of a search. One fold is held out for the final test, and the others are cross-validated."""

    def __init__(self, config: Config) -> None:
        self.config, self.study = config, _SearchStudy(config, ["search"])
        criterion_of(self.study.corpus, config["score"])  # validates the setting before any signal is read

    @cached_property
    def folds(self) -> tuple[list[Fold], Fold]:
        """The validation folds, and the test fold, whose training data is the first one's. This reads the signal."""
        study, corpus = self.study, self.study.corpus
        usable = [fold for fold in study.folds() if _has_both_classes(fold.test.labels, corpus.positive)]
        if len(usable) < 2:
            raise UserError(
                f"a search holds out two folds that each have {corpus.classes[corpus.positive]} and another class, "
                f"and this split has {len(usable)}. Add recordings, or choose another cv.split."
            )
        test, *others = (replace(fold, held_out=usable[0].tested | fold.tested) for fold in usable)
        others = [fold for fold in others if len(fold.training.windows.labels.unique()) == len(corpus.classes)]
        if not others:
            raise UserError("two folds are held out, which leaves a class with nothing to train on. Raise cv.folds.")
        return others[: Search(self.config).validations], replace(test, held_out=others[0].held_out)

    def best_channels(self, count: int) -> list[str]:
        """Return the channels with the largest weights in a linear model of the training data, in the data's order."""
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
        stages, trainers = list(detectors[0].stages), study.trainers

        def first_score() -> float:
            scorer = PredictorScorer(corpus, folds[:1], study.rules)
            return scorer.in_software("", detectors[:1], stages[0]).result.estimate.value

        def is_promising(stage: str) -> bool:
            return stage != stages[0] or least_score is None or first_score() >= least_score

        for number, (fold, detector) in enumerate(zip(folds, detectors, strict=True)):
            assert fold.held_out is not None
            checkpoints = _folder_of(folder, design) / (str(number) if number else "")
            goes_on = is_promising if not number else lambda stage: True
            chosen = ~fold.held_out
            if not fit(detector, corpus, trainers, chosen=chosen, seed=seed, checkpoints=checkpoints, goes_on=goes_on):
                return {"first_fold_score": first_score()}
        save_weights(detectors[0], _folder_of(folder, design) / "weights.pt")
        scorer, margin = PredictorScorer(corpus, folds, study.rules), self.config["yield_margin"]
        software = scorer.in_software("", detectors, stages[0]).result
        chips = score_on_chips(scorer, detectors, stages[-1], detectors[0].hardware, self.config["chips"])
        works = scorer.yield_criterion(software, margin).works(chips.result.chip_scores, margin)
        return {
            "validation_score": chips.result.estimate.value,
            "validation_accuracy": chips.metrics["accuracy"],
            "validation_yield": float(works.mean()),
            "software_score": software.estimate.value,
            "first_fold_score": float(chips.result.chip_scores.of_chips([0]).mean()),
            **self._cost(detectors[0]),
        }

    def tested(self, design: Design, folder: Path) -> Evaluation:
        """Return the scores of a trained design, and of the references, on the test fold."""
        study, corpus, weights = self.study, self._corpus(design), _folder_of(folder, design) / "weights.pt"
        detector = load_weights(self._detector(design), weights).to(study.trainers.device)
        test, baseline = replace(self.folds[1], corpus=corpus), build(self.config, "baseline", corpus.task)
        settings = {"rules": study.rules, "chips": self.config["chips"], "yield_margin": self.config["yield_margin"]}
        return evaluate(corpus, [test], [detector], baseline, detector.hardware, **settings)

    @cached_property
    def _ranked_channels(self) -> list[int]:
        linear = LinearReference(self.study.corpus.task, pools_channels=False)
        linear.fit(self.folds[1].training.windows)
        return linear.ranked_channels()

    def _corpus(self, design: Design) -> Corpus:
        """Return the corpus with only the design's channels. Its windows and folds stay the same."""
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
        return {name: summary.get(f"cost/{name}") for name in _COST_KEYS} | {"chip_area_mm2": account.area_mm2}


def same_trials(config: Config, digest: str) -> Trials:
    """Return the trials for a worker process, after checking that it reads the same data as the main one."""
    trials = Trials(in_this_process(config))
    _ = trials.folds
    trials.study.check_digest(digest)
    return trials


def validate(trials: Trials, design: Design, folder: Path, least_score: float | None) -> Figures:
    """Return the result of `Trials.validated` or, if that raises a `UserError`, its message under `failure`."""
    try:
        return trials.validated(design, folder, least_score)
    except UserError as error:  # such as a loss that diverged
        return {"failure": str(error)}


def _has_both_classes(labels: Tensor, positive: int) -> bool:
    return bool((labels == positive).any() and (labels != positive).any())


def _folder_of(folder: Path, design: Design) -> Path:
    return folder / CHECKPOINTS / hashlib.sha256(as_settings(design).encode()).hexdigest()[:12]
