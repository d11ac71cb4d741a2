"""`hwtrain train per_subject=true`: a run for each patient, and their mean."""

import io
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from statistics import fmean
from typing import Any

from hwtrain.config.access import Config
from hwtrain.errors import UserError
from hwtrain.evaluation.bootstrap import Interval, mean_over
from hwtrain.evaluation.references import REFERENCES
from hwtrain.parallel.pool import Pool, check_one_task, in_this_process, on_one_device
from hwtrain.report.caveats import OFFLINE
from hwtrain.report.terminal import Bar, announce
from hwtrain.report.verdict import comparison_sentence
from hwtrain.report.wording import with_interval
from hwtrain.runs.compare.comparison import Compared, read_runs
from hwtrain.runs.compare.page import set_side_by_side
from hwtrain.runs.folder import CONFIG, PATIENTS, REPORT, RESULTS, working_in
from hwtrain.runs.study import Study
from hwtrain.tracking.loggers import tracking
from hwtrain.tracking.wandb_runs import ParentRun
from hwtrain.utils.files import write_csv
from hwtrain.utils.notes import counted, some_of

Train = Callable[[Config], Any]  # the class `Training`, which is passed in because its module imports this one

_RESERVED_NAMES = (CONFIG, PATIENTS, REPORT, RESULTS, "csv", "wandb")  # in the job's folder


class EachSubject:
    """A job that trains a run for each patient, in a folder of their own. With one patient, it is an ordinary run."""

    def __init__(self, config: Config, train: Train) -> None:
        if "patients" not in config["data"]:
            raise UserError("per_subject needs data=folder, or a corpus with data.patients.")
        self.config, self.train, self.study = config, train, Study(config)
        self.folders = _folder_names(_subjects(self.study))
        check_one_task(self.study.trainers)
        self.pool = Pool(config, self.study.trainers, len(self.folders))
        self.only_run = _new_training(config, train) if len(self.folders) == 1 else None
        causes = {}
        for name in self.folders:  # patients may differ in channels, so one whose model can be built is enough
            try:
                Study(self._config_of(name)).new_detector(None)
                return
            except UserError as error:
                causes[name] = str(error)
        raise _no_patient_error(causes)

    def run(self, folder: Path) -> None:
        """Train the runs that are not yet finished, and write the page that compares the patients."""
        if self.only_run:
            self.only_run.run(folder)
            return
        config, study = self.config, self.study
        with (
            working_in(folder, config),
            tracking(config, folder, "train", study.corpus.synthetic, has_children=True) as tracker,
        ):
            causes = self._train_all(folder, tracker.as_parent())
            if not (done := {name: subfolder for name, subfolder in self.folders.items() if name not in causes}):
                raise _no_patient_error(causes)
            runs = read_runs([folder / subfolder for subfolder in done.values()])
            score, summary, notes = _over_patients(runs)
            notes += [*study.corpus.notes, *(f"{name} was left out: {cause}" for name, cause in causes.items())]
            if optimistic := [run.name for run in runs if run.data["optimistic"]]:
                notes.append(f"The scores of {some_of(optimistic)} are optimistic. Their own reports say why.")
            if any(run.data["offline"] for run in runs):
                notes.append(OFFLINE)
            patients = [{"patient": name, **run.summary} for name, run in zip(done, runs, strict=True)]
            keys = list(dict.fromkeys(key for row in patients for key in row))
            write_csv(folder / PATIENTS, [{key: row.get(key, "") for key in keys} for row in patients])
            details = {"score": score, "subjects": list(done.values()), "patients": patients}
            device = study.trainers.device_name
            figures = set_side_by_side(folder, "train", config, runs, notes, summary, device, **details)
            tracker.report(summary, figures, tables={"patients": patients})

    def _train_all(self, folder: Path, parent: ParentRun) -> dict[str, str]:
        """Train each unfinished patient's run. Return, by patient, the reason for each one that was left out."""
        waiting = {
            name: (self._config_of(name) | {"out": str(folder / subfolder)}, parent, self.pool.count > 1)
            for name, subfolder in self.folders.items()
            if not (folder / subfolder / RESULTS).exists()
        }
        total, trainers, causes = len(self.folders), self.study.trainers, {}
        announce("Training", f"{counted(total, 'patient')}, up to {self.pool.count} at a time", folder, trainers)
        with (
            self.pool.working_on(self.train, _itself, self.train) as pool,
            Bar(trainers.show_progress and pool.count > 1) as bar,
        ):
            bar.show((done := total - len(waiting)) / total, f"{done} of {total} patients are done")
            for name, cause in pool.results(_train_one, waiting):
                causes[name], done = cause, done + 1
                bar.show(done / total, f"{done} of {total} patients are done")
        return {name: cause for name in self.folders if (cause := causes.get(name))}

    def _config_of(self, name: str) -> Config:
        config = on_one_device(self.config, self.study.trainers)
        changes = {"name": f"{config['name']}-{name}", "per_subject": False}
        return config | changes | {"data": config["data"] | {"patients": [name]}}


def _subjects(study: Study) -> list[str]:
    recordings = study.corpus.read()
    if unnamed := [recording.name for recording in recordings if recording.subject is None]:
        raise UserError(
            f"per_subject needs subjects, and none is known for {some_of(unnamed)}. "
            "Give each patient a folder, or name them with data.subject_pattern or data.subject_table."
        )
    return list(dict.fromkeys(str(recording.subject) for recording in recordings))


def _folder_names(subjects: Sequence[str]) -> dict[str, str]:
    """Return a safe folder name for each subject. They differ even on a file system that ignores case."""
    folders, taken = {}, set(_RESERVED_NAMES)
    for subject in subjects:
        name = re.sub(r"[^\w.-]+", "-", subject).strip(".")[:100] or "patient"
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        folders[subject] = name
    return folders


def _no_patient_error(causes: dict[str, str]) -> UserError:
    name, cause = next(iter(causes.items()))
    return UserError(cause if len({*causes.values()}) == 1 else f"no patient can be trained on. For {name}, {cause}")


def _itself(train: Train) -> Train:
    return train


def _train_one(train: Train, config: Config, parent: ParentRun, quietly: bool) -> str | None:
    """Train one patient's run and return None, or return the reason why it cannot be trained."""
    if quietly:
        config = config | {"trainer": config["trainer"] | {"enable_progress_bar": False}}
    try:
        training = _new_training(in_this_process(config), train)
    except UserError as error:
        return str(error)
    with redirect_stdout(io.StringIO()) if quietly else nullcontext():
        training.run(Path(config["out"]), parent)
    return None


def _over_patients(runs: Sequence[Compared]) -> tuple[str, dict[str, float], list[str]]:
    """Return the score's name, the means of the summaries with intervals over the patients, and sentences on them."""
    keys = [key for key in runs[0].summary if all(key in run.summary for run in runs)]
    summary = {key: fmean(run.summary[key] for run in runs) for key in keys}
    # A patient whose windows had to be shuffled is scored by another metric, which is left out of the mean score.
    with_intervals = [run for run in runs if "hardware/over_linear" in run.summary]
    if not with_intervals:
        return runs[0].score, summary, []
    name = min(with_intervals, key=lambda run: run.data["split"] == "window").score
    alike = [run.summary for run in with_intervals if run.score == name]
    summary |= {key: fmean(run[key] for run in alike) for key in alike[0] if re.search("/(score|yield)", key)}
    score = mean_over([Interval.in_summary(run, "hardware/score") for run in alike])
    score = score.within(-1.0 if score.value < 0 else 0.0, 1.0)
    differences = {key: mean_over([_difference(run, key) for run in alike]) for key in REFERENCES}
    summary |= score.keyed("hardware/score") | differences["linear"].keyed("hardware/over_linear")
    sentences = [f"The mean {name} on chips over {counted(len(alike), 'patient')} is {with_interval(score)}."]
    sentences += [comparison_sentence(*difference) for difference in differences.items()]
    if failed := [run.name for run in runs if run.summary.get("hardware/yield") == 0]:
        sentences.append(f"No chip works for {some_of(failed)}. Their own reports say why.")
    return name, summary, sentences


def _difference(summary: dict[str, float], reference: str) -> Interval:
    """Return the chips' score minus a reference's.

    A summary has the paired interval only for `linear`. For the others, the interval of the chips' score is shifted.
    """
    if reference == "linear":
        return Interval.in_summary(summary, "hardware/over_linear")
    return Interval(*(end - summary[f"{reference}/score"] for end in Interval.in_summary(summary, "hardware/score")))


def _new_training(config: Config, train: Train) -> Any:
    """Return a patient's `Training`. If `cv.split=auto` finds no split, as with one seizure, windows are shuffled."""
    try:
        return train(config)
    except UserError:
        if config["cv"]["split"] != "auto":
            raise
    return train(config | {"cv": config["cv"] | {"split": "window"}})
