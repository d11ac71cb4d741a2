"""The last step of `train` and `eval`: scoring each fold's model, and writing the report."""

import math
from pathlib import Path
from typing import Any, Protocol

from hwtrain.evaluation.cross_validation import ChipChunk, Evaluation, evaluate
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import FloatArray
from hwtrain.parallel.pool import Pool
from hwtrain.report.cost_wording import cost_results
from hwtrain.report.model_sections import model_sections
from hwtrain.report.page import scores_page
from hwtrain.report.plots.cost import account_figures
from hwtrain.report.plots.scores import score_figures
from hwtrain.report.sections import figures_of
from hwtrain.report.terminal import Bar, print_scores
from hwtrain.report.verdict import at_chance_warning, verdict_sentences
from hwtrain.runs.early_notes import with_reminder
from hwtrain.runs.folder import REPORT, RESAMPLES, finish
from hwtrain.runs.study import Study
from hwtrain.tracking.loggers import Tracker
from hwtrain.tracking.wandb_media import Weights
from hwtrain.training.detector import Detector
from hwtrain.utils.files import write_json


class Scored(Protocol):
    """A job that has a trained model for each fold."""

    study: Study
    folds: list[Fold]

    @property
    def detectors(self) -> list[Detector]:
        """Each fold's model, as it was saved."""


def _score_chunk(job: Scored, chunk: ChipChunk) -> object:
    return chunk.computed(job.detectors[chunk.fold], job.folds[chunk.fold], job.study.hardware, job.study.rules)


def score_folds(job: Scored, pool: Pool, memtorch_chips: int = 0) -> Evaluation:
    """Return the evaluation of each fold's model, while showing a progress bar. The pool must be running `job`."""
    study = job.study
    with Bar(study.trainers.show_progress) as bar:
        return evaluate(
            study.corpus,
            job.folds,
            job.detectors,
            study.new_baseline(),
            study.hardware,
            rules=study.rules,
            chips=study.config["chips"],
            yield_margin=study.config["yield_margin"],
            memtorch_chips=memtorch_chips,
            on_progress=lambda share: bar.show(share, "Scoring on chips"),
            compute=lambda chunks: pool.results(_score_chunk, {chunk: (chunk,) for chunk in chunks}),
        )


def write_report(
    command: str,
    study: Study,
    evaluation: Evaluation,
    final: Detector,
    folder: Path,
    tracker: Tracker,
    weights: Weights | None = None,
) -> None:
    """Write the page and the results of an evaluation, log them and print the scores without the notes.

    `final` is the model that was trained on all the data, whose cost is reported.
    """
    config, data = study.config, study.data_description
    account = final.account(study.hardware, config["cost"])
    of_task = study.corpus.kind.report_sections(evaluation, data)
    of_model = model_sections(evaluation.trained_folds, final, config["cost"], data)
    sections = [*of_task, *of_model]
    figures = score_figures(evaluation, data) | figures_of(sections) | account_figures(account, data)
    summary, scores = evaluation.summary() | account.summary(), evaluation.scores
    by_fold = [
        {
            "test_windows": windows,
            "baseline": evaluation.baseline_rules[number],
            "accuracy": {key: score.accuracy.values[number].tolist() for key, score in scores.items()},
            "score": {key: _for_json(score.result.chip_scores.of_chips([number])) for key, score in scores.items()},
        }
        for number, windows in enumerate(evaluation.yield_criterion.windows)
    ]
    details: dict[str, Any] = {
        "variants": [],
        "folds": by_fold,
        "events": [],
        "cost": cost_results(account),
        "design": [],
    }
    for section in sections:
        summary |= section.summary
        details |= section.results
    page = scores_page(evaluation, account, of_task, of_model, figures, data, config)
    resamples = {key: _for_json(estimate.resampled.round(6)) for key, estimate in evaluation.estimates.items()}
    resampling = evaluation.scorer.resampling
    write_json(
        folder / RESAMPLES, {"over": resampling.over, "units": resampling.count, "scores": resamples}, indent=None
    )
    details["verdict"] = [*at_chance_warning(evaluation.yield_criterion), *verdict_sentences(evaluation)]
    finish(folder, command, config, page, summary, score=evaluation.rules.criterion.name, data=data, **details)
    tracker.report(summary, figures, weights=weights)
    print_scores(evaluation, account, sections, with_reminder(data), folder / REPORT)


def _for_json(scores: FloatArray) -> list[float | None]:
    """Return the scores with None for NaN, which is not valid JSON. Data that lacks a class scores NaN."""
    return [score if math.isfinite(score) else None for score in scores.tolist()]
