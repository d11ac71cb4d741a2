"""`hwtrain ablate`: score a saved run's models while sweeping the non-idealities of their hardware."""

from dataclasses import astuple
from pathlib import Path
from typing import Any, cast

import numpy as np

from hwtrain.config.access import Config, build, section
from hwtrain.errors import UserError
from hwtrain.evaluation.ablation.findings import Ablation, PointScores
from hwtrain.evaluation.ablation.plan import Plan, Point
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.chip_scores import ChipScores
from hwtrain.evaluation.cross_validation import score_on_chips
from hwtrain.evaluation.population import Population
from hwtrain.evaluation.predictor_scores import PredictorScorer, PredictorScores
from hwtrain.evaluation.references import baseline_score, linear_score
from hwtrain.parallel.pool import Pool, in_this_process
from hwtrain.report.ablation_wording import context_sentences, cost_sentences, limit_table
from hwtrain.report.page import ablation_page
from hwtrain.report.plots.ablation import ablation_figures
from hwtrain.report.terminal import Bar, announce, print_closing
from hwtrain.report.verdict import at_chance_warning
from hwtrain.runs.early_notes import print_notes, with_reminder
from hwtrain.runs.folder import ABLATION, PROGRESS, REPORT, check_finished_inputs, finish, working_in
from hwtrain.runs.inputs import digest_of
from hwtrain.runs.journal import Journal
from hwtrain.runs.reopening import open_unchanged, reopen
from hwtrain.tracking.loggers import Tracker, tracking
from hwtrain.utils.files import write_csv
from hwtrain.utils.notes import collecting


class Job:
    """An ablation of a saved run. The constructor validates its plan."""

    def __init__(self, config: Config) -> None:
        self.config, settings = config, section(config, "ablation")
        by_accuracy = settings["target_accuracy"] is not None
        if by_accuracy and config["score"] not in (None, "accuracy"):
            raise UserError(f"ablation.target_accuracy does not suit score={config['score']}. Give target_score.")
        scored = config | {"score": "accuracy"} if by_accuracy else config
        with collecting([]):  # the study notes the same
            self.stages = open_unchanged(scored, ["ablation"]).detector(None).stages
            self.plan = Plan(settings, build(config, "hardware"), list(self.stages))
        # Only now is the signal read, which can take long.
        self.study, folds, self.detectors = reopen(scored, ["ablation"])
        self.scorer = PredictorScorer(self.study.corpus, folds, self.study.rules)
        self.pool = Pool(config, self.study.trainers, len(self.plan.points))
        if by_accuracy and config["score"] is None:
            self.study.data_description["notes"].append(
                "ablation.target_accuracy makes plain accuracy the score. ablation.target_score keeps the task's own."
            )

    def review(self, folder: Path) -> list[str]:
        """Raise `StartedOtherwise` if the folder holds results for other inputs, and return the notes."""
        check_finished_inputs(folder, self.config, self.study.inputs)
        return list(self.study.data_description["notes"])

    def run(self, folder: Path) -> None:
        """Score every point of the plan, or those that an interruption left, and write the report to the folder."""
        study, config, scorer, margin = self.study, self.config, self.scorer, self.config["yield_margin"]
        with (
            working_in(folder, config, study.inputs),
            tracking(config, folder, "ablate", study.corpus.synthetic) as tracker,
        ):
            journal = Journal(folder / PROGRESS)
            announce("Resuming" if journal.path.exists() else "Ablating", study.corpus.title, folder, study.trainers)
            print_notes(study.data_description["notes"])
            results = self._measure_all(journal)
            software = scorer.in_software("", self.detectors, next(iter(self.stages)))
            yield_criterion = scorer.yield_criterion(software.result, margin)
            ablation = Ablation(self.plan, results, self._read(_entry(software)), yield_criterion, margin)
            references = {
                "chance": software.result.chance.value,
                "baseline": baseline_score(scorer, study.new_baseline())[0].result.estimate.value,
                "linear": linear_score(scorer).result.estimate.value,
            }
            self._report(ablation, references, folder, tracker)
            journal.path.unlink()

    def _measure_all(self, journal: Journal) -> dict[Point, PointScores]:
        study, points, digest = self.study, self.plan.points, self.study.digest()
        keys = [self._key(point, digest) for point in points]  # points with the same weights and hardware share one
        missing = {key: (keys.index(key),) for key in keys if journal.noted(key) is None}
        pool = self.pool.working_on(self, _same_job, self.config, digest, corpus=study.corpus)
        with pool, Bar(study.trainers.show_progress) as bar:
            total = len(set(keys))
            for done, (key, entry) in enumerate(pool.results(Job._measure, missing), total - len(missing) + 1):
                journal.note(key, entry)
                point = points[missing[key][0]]
                bar.show(done / total, " and ".join(dict(point.settings)) or point.sweep)
        return {point: self._read(journal.noted(key)) for point, key in zip(points, keys, strict=True)}

    def _key(self, point: Point, inputs_digest: str) -> str:
        """Return a point's key in the journal. It changes with the run, the data and the tables."""
        hardware = astuple(cast(Any, point.hardware))
        return digest_of((inputs_digest, point.weights, hardware, self.scorer.rules.criterion.name))

    def _measure(self, position: int) -> dict[str, Any]:
        point = self.plan.points[position]
        return _entry(score_on_chips(self.scorer, self.detectors, point.weights, point.hardware, self.config["chips"]))

    def _read(self, entry: dict[str, Any]) -> PointScores:
        chip_scores = ChipScores(self.scorer.rules.criterion, np.array(entry["counts"]), np.array(entry["trivial"]))
        accuracy = Population(np.array(entry["accuracy"]), list(map(len, self.scorer.tests)))
        return PointScores(chip_scores, Interval(*entry["score"]), accuracy, entry["f1"])

    def _report(self, ablation: Ablation, references: dict[str, float], folder: Path, tracker: Tracker) -> None:
        config, data, plan, name = self.config, self.study.data_description, self.plan, self.scorer.rules.criterion.name
        chip_rows, points = ablation.chip_rows(data), ablation.point_rows()
        write_csv(folder / ABLATION, chip_rows)

        whole, software = ablation.as_specified(plan.weights[-1]), ablation.software
        summary = {f"{key}/score": value for key, value in references.items()}
        summary |= {"software/score": software.score.value, "software/accuracy": software.accuracy.mean}
        if whole.weights == list(self.stages)[-1]:
            statistics = ablation.statistics(whole, ablation.yield_margin)
            summary |= {f"hardware/{key}": value for key, value in statistics.items()}

        figures, findings = ablation_figures(ablation, self.stages, data), cost_sentences(ablation, self.stages)
        warning, context = at_chance_warning(ablation.yield_criterion), context_sentences(ablation, references)
        table = limit_table(ablation, self.stages)
        limits = {key: ablation.limit(key, plan.weights[-1]) for key in plan.axes}
        accuracy = ablation.target if name == "accuracy" else software.accuracy.mean - ablation.margin
        results = {
            "findings": [*warning, *findings],
            "target": {"score": ablation.target, "accuracy": accuracy, "yield": plan.target_yield},
            "loosest": {key: limit.value for key, limit in limits.items() if limit.met},
            "points": points,
        }
        page = ablation_page(ablation, self.stages, warning, context, figures, data, config)
        finish(folder, "ablate", config, page, summary, score=name, data=data, **results)
        labels = {"data": data["title"], "split": data["split"], "offline": data["offline"]}
        loosest = [dict(zip(table.headings, row, strict=True)) for row in table.rows]
        logged = {"ablation": [row | labels for row in points], "ablation_chips": chip_rows, "loosest": loosest}
        tracker.report(summary, figures, tables=logged)
        print_closing(warning, [table], [*findings, *context], with_reminder(data), folder / REPORT)


def _same_job(config: Config, digest: str) -> Job:
    job = Job(in_this_process(config))
    job.study.check_digest(digest)
    return job


def _entry(score: PredictorScores) -> dict[str, Any]:
    """Return a point's scores as JSON values, for the journal from which an interrupted ablation resumes."""
    chip_scores, estimate, _ = score.result
    arrays = {"counts": chip_scores.counts, "trivial": chip_scores.chance_counts, "accuracy": score.accuracy.values}
    plain = {key: array.tolist() for key, array in arrays.items()}
    return plain | {"score": list(estimate.interval), "f1": score.event_metrics.get("f1")}
