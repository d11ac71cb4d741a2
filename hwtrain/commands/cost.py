"""`hwtrain cost`: what a chip costs, for a saved run or, with no data, for an experiment."""

from pathlib import Path

from hwtrain.report.cost_wording import cost_rows, cost_sentences, cost_table
from hwtrain.report.page import cost_page
from hwtrain.report.terminal import print_findings
from hwtrain.runs.config import Config, build, section
from hwtrain.runs.folder import REPORT, finish, working_in
from hwtrain.runs.saved import load_weights, weights_path
from hwtrain.runs.study import Study, open_unchanged
from hwtrain.runs.tracking import tracking
from hwtrain.training.abilities import MeasuresActivity


class Job:
    """The cost of a saved run's final model, or of an untrained one."""

    def __init__(self, config: Config) -> None:
        self.config = config
        if "run" in config:
            saved = open_unchanged(config)
            task, hardware, self.title = saved.task(), build(config, "hardware"), saved.data["title"]
            detector = build(config, "model", task, build(saved.config, "hardware"))
            load_weights(detector, weights_path(saved.folder, None))
            self.notes = []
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
        self.channels, self.cost = len(task.channels), detector.cost(hardware, section(config, "cost"))

    def run(self, folder: Path) -> None:
        """Write the cost to the folder, and print its table."""
        config, cost = self.config, self.cost
        data = {"title": self.title, "channels": self.channels, "notes": self.notes}
        with working_in(folder, config), tracking(config, folder, "cost", synthetic=False) as tracker:
            page = cost_page(cost, data, config)
            finish(folder, "cost", config, page, cost.summary(), data=data, cost=cost_rows(cost))
            tracker.report(cost.summary(), {})
            print_findings([cost_table(cost)], [*cost_sentences(cost), *self.notes], folder / REPORT)
