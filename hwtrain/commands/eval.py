"""`hwtrain eval`: a saved run's models on chips of any hardware."""

from pathlib import Path

from hwtrain.chips import derive_seed, seeded
from hwtrain.config.access import Config
from hwtrain.errors import UserError, check_choice, check_integer
from hwtrain.parallel.pool import Pool, in_this_process
from hwtrain.report.console import print_lines
from hwtrain.report.terminal import announce
from hwtrain.runs.early_notes import print_notes
from hwtrain.runs.folder import check_finished_inputs, working_in
from hwtrain.runs.reopening import reopen
from hwtrain.runs.score_report import score_folds, write_report
from hwtrain.tracking.loggers import tracking
from hwtrain.training.abilities import MeasuresActivity, RunsInMemTorch


class Job:
    """An evaluation of a saved run, with its data and models loaded."""

    def __init__(self, config: Config) -> None:
        check_choice("backend", config["backend"], ("hwtrain", "memtorch"))
        check_integer("backend_chips", config["backend_chips"], 1)
        self.study, self.folds, self.detectors = reopen(config)
        self.memtorch_chips = min(config["chips"], config["backend_chips"]) if config["backend"] == "memtorch" else 0
        if self.memtorch_chips:
            if not isinstance(detector := self.detectors[0], RunsInMemTorch):
                raise UserError("backend=memtorch is for the parallel CNN, whose layers MemTorch has. Leave it out.")
            missing = ", ".join(detector.second_opinion(self.study.hardware).unexpressed)
            note = f"MemTorch cannot express these settings, and ran without them: {missing or 'none'}."
            self.study.data_description["notes"].append(note)
        self.final = self.study.saved_detector(Path(config["run"]), None)
        self.pool = Pool(config, self.study.trainers, len(self.folds))

    def review(self, folder: Path) -> list[str]:
        """Raise `StartedOtherwise` if the folder holds results for other inputs, and return the notes."""
        check_finished_inputs(folder, self.study.config, self.study.inputs)
        return list(self.study.data_description["notes"])

    def run(self, folder: Path) -> None:
        """Score the run's models on chips, and write the report to the folder."""
        study = self.study
        with (
            working_in(folder, study.config, study.inputs),
            tracking(study.config, folder, "eval", study.corpus.synthetic) as tracker,
        ):
            announce("Evaluating", study.corpus.title, folder, study.trainers)
            print_lines(*study.reading_summary())
            print_notes(study.data_description["notes"])
            if study.hardware != study.trained_for and isinstance(self.final, MeasuresActivity):
                with seeded(derive_seed(study.config["seed"], "cost"), self.final.device):
                    self.final.measure(study.hardware, study.corpus.epochs(None))
            with self.pool.working_on(self, _same_job, study.config, study.digest(), corpus=study.corpus) as pool:
                evaluation = score_folds(self, pool, self.memtorch_chips)
            write_report("eval", study, evaluation, self.final, folder, tracker)


def _same_job(config: Config, digest: str) -> Job:
    """Build the job again in a worker process, and check that it read the same data."""
    job = Job(in_this_process(config))
    job.study.check_digest(digest)
    return job
