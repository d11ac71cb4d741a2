"""`hwtrain ablate`: a saved run's models along the axes of their hardware."""

import hashlib
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import numpy as np

from hwtrain.evaluation.ablation import Ablation
from hwtrain.evaluation.event_scores import Tested
from hwtrain.evaluation.population import Population
from hwtrain.evaluation.predictors import Predictor, accuracies, off_chip, on_chips, scores_of
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.sweeps import TOGETHER, Plan, Point
from hwtrain.evaluation.trigger import Trigger
from hwtrain.files import write_csv
from hwtrain.report.ablation_plots import ablation_figures
from hwtrain.report.page import ablation_page
from hwtrain.report.sections import Table
from hwtrain.report.terminal import Bar, announce, print_closing
from hwtrain.report.wording import cost_sentences, limit_rows, target_sentence
from hwtrain.runs.config import Config, section
from hwtrain.runs.folder import ABLATION, PROGRESS, REPORT, finish, working_in
from hwtrain.runs.journal import Journal
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import reopen
from hwtrain.runs.tracking import Tracker, tracking
from hwtrain.training.detector import Detector


class Job:
    """An ablation of a saved run, with its plan checked."""

    def __init__(self, config: Config) -> None:
        self.study, folds, detectors = reopen(config, ["ablation"])
        self.pairs, self.stages = list(zip(detectors, folds, strict=True)), detectors[0].stages
        self.plan = Plan(section(config, "ablation"), self.study.hardware, list(self.stages))
        self.weights_digest = SavedRun(Path(config["run"])).digest()

    def run(self, folder: Path) -> None:
        """Score every point of the plan, or those that an interruption left, and write the report to the folder."""
        study, config = self.study, self.study.config
        with working_in(folder, config), tracking(config, folder, "ablate", study.corpus.synthetic) as tracker:
            journal = Journal(folder / PROGRESS)
            announce("Resuming" if journal.path.exists() else "Ablating", study.corpus.title, folder, study.trainers)
            results = {}
            with Bar(study.trainers.show_progress) as bar:
                for index, point in enumerate(self.plan.points):
                    bar.show(index / len(self.plan.points), " and ".join(dict(point.settings)) or point.sweep)
                    results[point] = self._measure(point, journal)
            first = next(iter(self.stages))
            software = self._scores(lambda detector, fold: off_chip(detector, first, fold.chip_seed))
            populations = {point: self._population(scores) for point, scores in results.items()}
            f1 = {point: scores["f1"] for point, scores in results.items() if "f1" in scores}
            ablation = Ablation(self.plan, populations, self._population(software), config["yield_margin"], f1)
            self._report(ablation, folder, tracker)
            journal.path.unlink()

    def _measure(self, point: Point, journal: Journal) -> dict[str, Any]:
        stage, hardware, chips = point.weights, point.hardware, self.study.config["chips"]

        def predictor(detector: Detector, fold: Fold) -> Predictor:
            return on_chips(detector, stage, hardware, fold.chips(hardware, chips), fold.training)

        key = hashlib.sha256(repr((self.weights_digest, stage, astuple(cast(Any, hardware)))).encode()).hexdigest()
        return dict(journal.result(key, lambda: self._scores(predictor)))

    def _scores(self, predictor: Callable[[Detector, Fold], Predictor]) -> dict[str, Any]:
        """Each fold's accuracies and, where the task is judged by events, the chips' mean event F1."""
        corpus, alarms = self.study.corpus, self.pairs[0][0].alarms
        by_events = corpus.kind.judged_by_events and self.study.split.name != "window"  # shuffled windows hold none
        trigger = Trigger.of(alarms) if alarms and by_events else None
        accuracy, tested = [], []
        for detector, fold in self.pairs:
            logits = predictor(detector, fold)(test := fold.test)
            accuracy.append(accuracies(detector, logits, fold))
            if trigger:
                tested.append([Tested(test, scores, trigger) for scores in scores_of(logits, corpus.task.positive)])
        f1 = [
            corpus.kind.score_events(corpus, chip, self.study.tolerances).metrics["f1"]
            for chip in zip(*tested, strict=True)
        ]
        return {"accuracy": accuracy, **({"f1": fmean(f1)} if f1 else {})}

    def _population(self, scores: dict[str, Any]) -> Population:
        return Population(np.array(scores["accuracy"]), [int(fold.tested.sum()) for _, fold in self.pairs])

    def _report(self, ablation: Ablation, folder: Path, tracker: Tracker) -> None:
        config, data, plan = self.study.config, self.study.data_description, self.plan
        labels = {"data": data["title"], "split": data["split"]}
        write_csv(folder / ABLATION, chip_rows := [row | labels for row in ablation.chip_rows()])

        as_specified = (TOGETHER, plan.weights[-1], plan.own_repair)
        whole = next(point for point in plan.points if (point.sweep, point.weights, point.repair) == as_specified)
        summary = {"software/accuracy": ablation.software.mean}
        if whole.weights == list(self.stages)[-1]:
            chips = ablation.results[whole]
            statistics = {"accuracy": chips.mean, **chips.statistics(ablation.software, ablation.yield_margin)}
            summary |= {f"hardware/{name}": value for name, value in statistics.items()}

        figures, findings = ablation_figures(ablation, self.stages, data), cost_sentences(ablation, self.stages)
        limits = {key: ablation.limit(key, plan.weights[-1]) for key in plan.axes}
        points = ablation.point_rows()
        finish(
            folder,
            "ablate",
            config,
            ablation_page(ablation, self.stages, figures, data, config),
            summary,
            data=data,
            findings=findings,
            target={"accuracy": ablation.target_accuracy, "yield": plan.target_yield},
            loosest={key: limit.value for key, limit in limits.items() if limit.met},
            points=points,
        )
        headings = ["Loosest value on target", *(self.stages[weights] for weights in plan.weights)]
        tables = [Table(headings, limit_rows(ablation))]
        loosest = [dict(zip(headings, row, strict=True)) for row in tables[0].rows]
        logged = {"ablation": [row | labels for row in points], "ablation_chips": chip_rows, "loosest": loosest}
        tracker.report(summary, figures, tables=logged)
        print_closing(tables, [*findings, target_sentence(ablation)], data, folder / REPORT)
