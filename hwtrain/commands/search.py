"""`hwtrain search`: designs of a model and its hardware, by their score on chips against energy."""

import hashlib
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation.references import REFERENCES
from hwtrain.evaluation.rules import criterion_of
from hwtrain.evaluation.scorer import Scorer
from hwtrain.evaluation.scoring import Evaluation, chip_by_chip, evaluate
from hwtrain.files import write_csv
from hwtrain.recordings.recording import counted
from hwtrain.report.console import print_lines
from hwtrain.report.cost_wording import quantity
from hwtrain.report.page import render
from hwtrain.report.sections import Table
from hwtrain.report.terminal import Bar, announce, print_findings
from hwtrain.report.tradeoff_plots import front_figure
from hwtrain.report.verdict import at_chance_warning, verdict_sentences
from hwtrain.report.wording import percent
from hwtrain.runs.config import Config, build, flatten, locate, section
from hwtrain.runs.folder import CANDIDATES, CHECKPOINTS, PROGRESS, REPORT, finish, working_in
from hwtrain.runs.journal import Journal
from hwtrain.runs.saved import keep_inputs, load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.runs.tracking import tracking
from hwtrain.training.abilities import Design, Searchable
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit

_TRIES_FOR_EACH = 30
_OF_THE_TEST = ("score", "score_low", "score_high", "accuracy", "yield")


class Job:
    """A search over designs. One fold is kept for a last test, another validates, and the others train."""

    def __init__(self, config: Config) -> None:
        self.config, self.study = config, Study(config, ["search"])
        if not isinstance(model := locate("model", section(config, "model").get("_target_")), Searchable):
            raise UserError("search is for the parallel CNN on crossbars. For other models, sweep with train -m.")
        if self.study.trainers.several:
            raise UserError("search runs on one device. Set trainer.devices=1.")
        corpus, search, cv = self.study.corpus, section(config, "search"), config["cv"]
        self.columns = model.design_columns
        every = model.designs(config, corpus.task, derive_seed(config["seed"], "search"))
        self.designs = [next(every)]  # which checks the settings
        tried = (*self.designs, *islice(every, _TRIES_FOR_EACH * search["candidates"]))
        most_tiles = search["max_tiles"]
        fitting = (design for design in tried if self._cost(self._detector(design))["cost/tiles"] <= most_tiles)
        self.designs = list(islice(fitting, search["candidates"]))
        if not self.designs:
            raise UserError(f"no design that was tried fits search.max_tiles={search['max_tiles']}. Raise it.")
        settings = dict(flatten(config))
        replaced = {
            key: settings[key]
            for key, value in tried[0].items()
            if settings[key] and value not in (settings[key], [settings[key]])
        }
        self.notes = [f"The choices under search take the place of {_as_settings(replaced)}"] * bool(replaced)
        self.notes += ["cv.folds=2 was raised to 3, since a search holds two folds out."] * (cv["folds"] == 2)
        criterion_of(corpus, config.get("score"))
        self.study.choose_split(max(cv["folds"] or 5, 3))
        telling = [fold for fold in self.study.folds() if _has_both_sides(fold.test.labels, corpus.positive)]
        if len(telling) < 2:
            raise UserError(
                f"a search holds out two folds that each have {corpus.classes[corpus.positive]} and another class, "
                f"and this split has {len(telling)}. Add recordings, or choose another cv.split."
            )
        test, validation, *_ = telling
        self.held_out = test.tested | validation.tested
        self.test, self.validation = (replace(fold, held_out=self.held_out) for fold in (test, validation))
        if len(self.test.training.windows.labels.unique()) < len(corpus.classes):
            raise UserError("two folds are held out, which leaves a class with nothing to train on. Raise cv.folds.")
        self.validator = Scorer(corpus, [self.validation], self.study.rules)

    def run(self, folder: Path) -> None:
        """Train and score each design, or those that an interruption left, and write the report to the folder."""
        config, study, data = self.config, self.study, self.study.data_description
        with working_in(folder, config), tracking(config, folder, "search", study.corpus.synthetic) as tracker:
            keep_inputs(folder, config, study.corpus, study.split, 0)
            journal, rows, name = Journal(folder / PROGRESS), [], study.rules.criterion.name
            announce("Resuming" if journal.path.exists() else "Searching", study.corpus.title, folder, study.trainers)
            print_lines(*self.notes)
            data["notes"] += self.notes
            with Bar(study.trainers.show_progress) as bar:
                for index, design in enumerate(self.designs):
                    bar.show(index / len(self.designs), f"Candidate {index + 1} of {len(self.designs)}")
                    scores = journal.result(f"{name} of {_as_settings(design)}", partial(self._score, design, folder))
                    rows.append({"design": design, **scores})
            for row in rows:
                row["on_front"] = not any(_beats(other, row) for other in rows)
            best = max(rows, key=lambda row: (row["validation_score"], -row["energy_j"]))
            detector = load_weights(self._detector(best["design"]), _place(folder, best["design"]) / "weights.pt")
            tested, title = self._tested(detector), study.rules.criterion.title
            scores = tested.summary()
            summary = {
                f"search/{key}": best[key] for key in ("validation_score", "validation_accuracy", "energy_j", "tiles")
            }
            summary |= {f"search/test_{key}": scores[f"hardware/{key}"] for key in _OF_THE_TEST}
            summary |= {
                f"{key}/score": estimate.value for key, estimate in tested.estimates.items() if key in REFERENCES
            }
            summary["search/candidates"], warning = len(rows), at_chance_warning(tested.standard)
            findings = [
                f"The best design's {title} is {percent(best['validation_score'])} on the validation data. "
                "These are its scores on a fold that the search did not see.",
                *verdict_sentences(tested),
                *_event_sentences(tested),
                f"To train it, add: {_as_settings(best['design'])}",
            ]
            figures, table = {"front": front_figure(rows, title, data)}, _table(rows, self.columns)
            page = render("search.html", figures, data, config, warning=warning, findings=findings, candidates=table)
            flat = [{**row["design"], **{key: cell for key, cell in row.items() if key != "design"}} for row in rows]
            write_csv(folder / CANDIDATES, flat)
            finish(folder, "search", config, page, summary, score=name, data=data, candidates=rows, best=best["design"])
            tracker.report(summary, figures, tables={"candidates": flat})
            shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
            journal.path.unlink()
            print_lines(*warning)
            print_findings([table], [*findings, *data["notes"]], folder / REPORT)

    def _detector(self, design: Design) -> Detector:
        config = _with_design(self.config, design)
        with seeded(derive_seed(config["seed"], "search", "initial"), torch.device("cpu")):
            detector: Detector = build(config, "model", self.study.corpus.task, build(config, "hardware"))
        return detector.eval()

    def _cost(self, detector: Detector) -> dict[str, float]:
        return detector.cost(detector.hardware, self.config["cost"]).summary()

    def _score(self, design: Design, folder: Path) -> dict[str, float]:
        study, detector, checkpoints = self.study, self._detector(design), _place(folder, design)
        study.corpus.chosen = ~self.held_out
        seed = derive_seed(self.config["seed"], "search")
        fit(detector, study.corpus, study.trainers, seed=seed, checkpoints=checkpoints)
        save_weights(detector, checkpoints / "weights.pt")
        figures = self._cost(detector)
        cost = {name: figures[f"cost/{name}"] for name in ("tiles", "energy_j", "area_mm2", "latency_s")}
        return self._validated(detector) | cost

    def _validated(self, detector: Detector) -> dict[str, float]:
        scorer, detectors = self.validator, [detector.to(self.study.trainers.device)]
        stage, hardware = list(detector.stages)[-1], detector.hardware
        chips = chip_by_chip(scorer, detectors, stage, hardware, self.config["chips"])
        score = scorer.score(
            "", True, chips, scorer.triggers_on_chips(detectors, stage, hardware), scorer.log_priors(detectors)
        )
        return {"validation_score": score.rated.estimate.value, "validation_accuracy": score.metrics["accuracy"]}

    def _tested(self, detector: Detector) -> Evaluation:
        study, detectors = self.study, [detector.to(self.study.trainers.device)]
        settings = {"rules": study.rules, "chips": self.config["chips"], "yield_margin": self.config["yield_margin"]}
        return evaluate(study.corpus, [self.test], detectors, study.new_baseline(), detector.hardware, **settings)


def _event_sentences(tested: Evaluation) -> list[str]:
    chips = tested.scores["hardware"]
    if not chips.events:
        return []
    events, in_alarm = counted(len(chips.events[0].outcomes), "event"), percent(chips.event_metrics["time_in_alarm"], 1)
    return [f"That fold holds {events}, and the chips are in alarm for {in_alarm} of it."]


def _has_both_sides(labels: Tensor, positive: int) -> bool:
    return bool((labels == positive).any() and (labels != positive).any())


def _place(folder: Path, design: Design) -> Path:
    return folder / CHECKPOINTS / hashlib.sha256(_as_settings(design).encode()).hexdigest()[:12]


def _beats(one: dict[str, Any], other: dict[str, Any]) -> bool:
    gains = one["validation_score"] - other["validation_score"], other["energy_j"] - one["energy_j"]
    return bool(min(gains) >= 0 and max(gains) > 0)


def _table(rows: list[dict[str, Any]], columns: Mapping[str, str]) -> Table:
    cells = [
        [
            *(str(row["design"][key]) for key in columns),
            *(str(row["tiles"]), quantity(row["energy_j"], "J"), percent(row["validation_score"])),
            "yes" * row["on_front"],
        ]
        for row in sorted(rows, key=lambda row: row["energy_j"])
    ]
    return Table([*columns.values(), "Tiles", "Energy", "Validation", "Front"], cells)


def _with_design(config: Config, design: Design) -> Config:
    changed = config | {group: dict(config[group]) for group in ("model", "hardware")}
    for key, value in design.items():
        group, name = key.split(".")
        changed[group][name] = value
    return changed


def _as_settings(design: Design) -> str:
    """Return a design's settings as they would be typed."""
    settings = (f"{key}={value}".replace(" ", "") for key, value in design.items())
    return " ".join(f"'{setting}'" if "[" in setting else setting for setting in settings)
