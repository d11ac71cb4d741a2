"""`hwtrain cost`: what a chip costs, for a saved run or, with no data, for an experiment."""

from pathlib import Path

from hwtrain.config.access import Config, build, section
from hwtrain.report.caveats import model_caveats
from hwtrain.report.console import print_lines, print_table
from hwtrain.report.cost_wording import account_sentences, account_table, cost_results, cost_sentences, cost_table
from hwtrain.report.page import cost_page
from hwtrain.report.plots.cost import account_figures
from hwtrain.report.terminal import print_findings
from hwtrain.runs.folder import REPORT, finish, working_in
from hwtrain.runs.inputs import digest_of
from hwtrain.runs.reopening import open_unchanged
from hwtrain.runs.saved import load_weights, weights_path
from hwtrain.runs.study import Study
from hwtrain.tracking.loggers import check_logger, tracking
from hwtrain.training.abilities import MeasuresActivity
from hwtrain.training.trainers import Trainers, on_any_machine
from hwtrain.utils.notes import collecting


class Job:
    """The cost of a saved run's final model, or of an untrained one."""

    def __init__(self, config: Config) -> None:
        self.config, self.notes = config, list[str]()
        if "run" in config:
            saved = open_unchanged(config)
            check_logger(config)
            Trainers(on_any_machine(section(config, "trainer")))  # which checks its keys
            with collecting(self.notes):
                task, hardware, self.title = saved.task(), build(config, "hardware"), saved.data["title"]
            detector = build(config, "model", task, saved.hardware())
            load_weights(detector, weights_path(saved.folder, None))
            if hardware != detector.hardware and isinstance(detector, MeasuresActivity):
                measured = getattr(detector, "measured_for_cost", "figures from the data")
                self.notes.append(
                    f"The {measured} are still those of the run's own hardware. "
                    "hwtrain eval, with these settings, measures them again."
                )
        else:
            study = Study(config)
            task, hardware, self.title = study.corpus.outline(), study.hardware, study.corpus.title
            detector = study.new_detector(None, task).eval()
            self.notes = ["The model is untrained. Give run=DIR for figures that depend on its weights or its data."]
            self.notes += study.hardware_notes
            if config["score"] is not None:
                self.notes.append("score has no effect on the cost.")
        self.notes += model_caveats(detector, hardware)
        self.inputs = {"the classes, the channels or the rate": digest_of(task)}
        self.channels, self.offline = len(task.channels), detector.offline
        self.account = detector.account(hardware, section(config, "cost"))

    def run(self, folder: Path) -> None:
        """Write the cost to the folder, and print the paper's table and then that of the whole chip."""
        config, account = self.config, self.account
        data = {"title": self.title, "channels": self.channels, "offline": self.offline, "notes": self.notes}
        with working_in(folder, config, self.inputs), tracking(config, folder, "cost", synthetic=False) as tracker:
            figures = account_figures(account, data | {"synthetic": False, "optimistic": False})
            page = cost_page(account, figures, data, config)
            finish(folder, "cost", config, page, account.summary(), data=data, cost=cost_results(account))
            tracker.report(account.summary(), figures)
            print_table(*cost_table(account.paper))
            print_lines(*cost_sentences(account.paper))
            print_findings([account_table(account)], [*account_sentences(account), *self.notes], folder / REPORT)
