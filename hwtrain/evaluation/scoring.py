"""Scoring the baseline and every stage of a model on the test windows of all folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import torch
from torch import Tensor

from hwtrain.chips import Hardware, derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation import metrics
from hwtrain.evaluation.population import Population
from hwtrain.evaluation.splits import Fold
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Baseline, CellMap, Detector

_BATCH = 4096
_CHIPS_FOR_CONTEXT = 20  # for the earlier stages, and for ROC curves


@dataclass(frozen=True, eq=False)
class Score:
    """One predictor's results. Metrics pool the folds' test windows, and are then averaged over chips."""

    title: str
    on_chips: bool
    population: Population
    metrics: dict[str, float]
    confusion: Tensor
    curves: list[tuple[Tensor, Tensor]]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`scores` has baseline, software, any stages between, those stages on chips, and hardware, in that order."""

    scores: dict[str, Score]
    yield_margin: float
    baseline_rules: list[str]
    cell_maps: list[CellMap]

    def summary(self) -> dict[str, float]:
        summary: dict[str, float] = {}
        for key, score in self.scores.items():
            names = score.metrics if key in ("baseline", "software", "hardware") else ["accuracy"]
            summary |= {f"{key}/{name}": score.metrics[name] for name in names}
        return summary | {f"hardware/{name}": value for name, value in self.statistics("hardware").items()}

    def statistics(self, key: str) -> dict[str, float]:
        return self.scores[key].population.statistics(self.scores["software"].population, self.yield_margin)


def evaluate(
    corpus: Corpus,
    folds: Sequence[Fold],
    detectors: Sequence[Detector],
    baseline: Baseline,
    hardware: Hardware,
    *,
    chips: int,
    yield_margin: float,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    stages = detectors[0].stages
    first, last = next(iter(stages)), list(stages)[-1]
    pairs = list(zip(detectors, folds, strict=True))

    logits, rules = [], []
    for fold in folds:
        baseline.fit(fold.training.windows.signals(), fold.training.windows.labels)
        logits.append(baseline.logits(fold.test.signals())[None])
        rules.append(baseline.describe())
    scores = {"baseline": _score("Baseline", False, logits, corpus, folds)}

    for stage, title in stages.items():
        if stage == first or stage != last:
            logits = [logits_off_chip(detector, fold, stage) for detector, fold in pairs]
            key, title = ("software", f"{title} (software)") if stage == first else (stage, title)
            scores[key] = _score(title, False, logits, corpus, folds)

    counts = {stage: chips if stage == last else min(chips, _CHIPS_FOR_CONTEXT) for stage in stages}
    done = 0
    for stage, title in stages.items():
        logits = []
        for detector, fold in pairs:
            logits.append(logits_on_chips(detector, fold, stage, hardware, counts[stage]))
            done += counts[stage]
            on_progress(done / sum(counts.values()) / len(folds))
        key = "hardware" if stage == last else f"{stage}_on_chips"
        scores[key] = _score(f"{title} on chips", True, logits, corpus, folds)

    with torch.no_grad():
        cell_maps = detectors[0].cell_maps(hardware, folds[0].chips(hardware, 1)[0], folds[0].training)
    return Evaluation(scores, yield_margin, rules, cell_maps)


@torch.no_grad()
def logits_off_chip(detector: Detector, fold: Fold, stage: str) -> Tensor:
    """(1, test windows, classes)."""
    with seeded(derive_seed(fold.chip_seed, stage), detector.device):
        batches = fold.test.signals().split(_BATCH)
        return torch.cat([detector.logits(batch.to(detector.device), stage).cpu() for batch in batches])[None]


@torch.no_grad()
def logits_on_chips(detector: Detector, fold: Fold, stage: str, hardware: Hardware, chips: int) -> Tensor:
    """(chips, test windows, classes)."""
    signals_v = fold.test.signals().to(detector.device)
    return detector.logits_on_chips(signals_v, stage, hardware, fold.chips(hardware, chips), fold.training).cpu()


def population(logits: Sequence[Tensor], folds: Sequence[Fold]) -> Population:
    """The accuracies of each fold's (chips, test windows, classes)."""
    if not all(each.isfinite().all() for each in logits):
        raise UserError("the model's output is not finite. Check the hardware's values and the data's scale.")
    right = [(each.argmax(dim=-1) == fold.test.labels).sum(dim=1) for each, fold in zip(logits, folds, strict=True)]
    windows = [len(fold.test) for fold in folds]
    return Population((torch.stack(right).double() / torch.tensor(windows)[:, None]).numpy(), windows)


def _score(title: str, on_chips: bool, logits: Sequence[Tensor], corpus: Corpus, folds: Sequence[Fold]) -> Score:
    accuracies, windows = population(logits, folds), corpus.windows
    order = torch.cat([fold.tested.nonzero()[:, 0] for fold in folds]).argsort()
    measured, confusions, curves = [], [], []
    for chip in range(len(logits[0])):
        pooled = torch.cat([each[chip] for each in logits])[order]
        measured.append(metrics.measure(pooled, windows, corpus.positive))
        confusions.append(metrics.confusion(pooled, windows.labels))
        if chip < _CHIPS_FOR_CONTEXT:
            curves.append(metrics.roc(pooled, windows.labels, corpus.positive))
    means = {name: fmean(each[name] for each in measured) for name in measured[0]}
    return Score(title, on_chips, accuracies, means, torch.stack(confusions).mean(dim=0), curves)
