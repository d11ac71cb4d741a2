"""`hwtrain search`: search for designs of a model and its hardware that score well on chips at low power."""

import shutil
from pathlib import Path

from hwtrain.config.access import Config, locate, section
from hwtrain.errors import UserError
from hwtrain.parallel.pool import Pool, check_one_task, on_one_device
from hwtrain.report.console import print_lines
from hwtrain.report.page import render
from hwtrain.report.plots.tradeoff import front_figure
from hwtrain.report.terminal import Bar, announce, print_findings
from hwtrain.runs.early_notes import print_notes, reminder
from hwtrain.runs.folder import CANDIDATES, CHECKPOINTS, PROGRESS, REPORT, finish
from hwtrain.runs.reuse import check_reusable, training_in
from hwtrain.search.outcome import SearchOutcome, flat_rows
from hwtrain.search.rounds import Rounds
from hwtrain.search.settings import Search
from hwtrain.search.trials import Figures, Trials, same_trials
from hwtrain.tracking.loggers import Tracker, tracking
from hwtrain.training.trainers import Trainers
from hwtrain.utils.files import write_csv


class Job:
    """A search over designs, with its settings checked, its data read and its first designs chosen."""

    def __init__(self, config: Config) -> None:
        self.config, self.search = config, Search(config)
        if config["per_subject"]:
            raise UserError(
                "search finds one design, so per_subject has no meaning. "
                "Add per_subject=false, and 'data.patients=[NAME]' for one patient."
            )
        if config["transfer"]["run"] is not None:
            raise UserError("search trains each design from scratch. Leave out transfer.run.")
        trainers = Trainers(section(config, "trainer"))
        check_one_task(trainers)
        self.pool = Pool(config, trainers, min(self.search.at_once, self.search.candidates))
        self.trials = Trials(on_one_device(config, trainers))
        self.rounds = Rounds(self.trials, self.search)
        _ = self.trials.folds, self.trials.study.rules  # computing these validates the settings
        self.notes: list[str] = self.trials.study.data_description["notes"]
        self.notes += self.rounds.notes
        if config["cv"]["folds"] == 2:
            self.notes.append("cv.folds=2 was raised to 3, since a search holds two folds out.")

    def review(self, folder: Path) -> list[str]:
        """Raise `StartedOtherwise` if the folder holds work on other inputs, and return the notes."""
        check_reusable(folder, self.trials.study)
        return self.notes

    def run(self, folder: Path) -> None:
        """Train and score each design, or those that an interruption left, and write the report to the folder."""
        config, study = self.config, self.trials.study
        with training_in(folder, config, study), tracking(config, folder, "search", study.corpus.synthetic) as tracker:
            verb = "Resuming" if (folder / PROGRESS).exists() or (folder / CHECKPOINTS).exists() else "Searching"
            announce(verb, study.corpus.title, folder, study.trainers)
            print_notes(self.notes)
            pool = self.pool.working_on(
                self.trials, same_trials, self.trials.config, study.digest(), corpus=study.corpus
            )
            with pool, Bar(study.trainers.show_progress) as bar:

                def on_result(done: int, figures: Figures) -> None:
                    bar.show(done / self.search.candidates, f"{done} of {self.search.candidates} candidates are done")
                    numbers = {
                        f"candidate/{key}": value for key, value in figures.items() if isinstance(value, float | int)
                    }
                    tracker.logger.log_metrics(numbers, done)

                self.rounds.run(folder, pool, on_result)
            self._report(SearchOutcome(self.rounds, folder), folder, tracker)

    def _report(self, outcome: SearchOutcome, folder: Path, tracker: Tracker) -> None:
        config, study, rows, criterion = self.config, self.trials.study, outcome.rows, self.trials.study.rules.criterion
        later_notes = [note for note in self.rounds.notes if note not in self.notes]
        data = study.data_description | {"notes": [*self.notes, *later_notes]}
        headings = locate("model", config["model"]["_target_"]).design_columns if self.search.by_algorithm_1 else None
        summary, table = outcome.summary(), outcome.table(headings)
        warning, findings = outcome.warning(), outcome.findings()
        figures = {"front": front_figure(rows, self.search.objective, criterion.title, data)}
        shown = {"warning": warning, "findings": findings, "candidates": table, "by_paper": self.search.by_algorithm_1}
        write_csv(folder / CANDIDATES, flat_rows(rows))
        designs = {
            "candidates": rows,
            "dropped": self.rounds.dropped,
            "best": outcome.best["design"],
            "lean": outcome.lean["design"],
        }
        page = render("search.html", figures, data, config, **shown)
        finish(folder, "search", config, page, summary, score=criterion.name, data=data, **designs)
        tracker.report(summary, figures, tables={"candidates": flat_rows(rows)})
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
        (folder / PROGRESS).unlink()
        print_lines(*warning)
        print_findings([table], [*findings, *later_notes, *reminder(self.notes)], folder / REPORT)
