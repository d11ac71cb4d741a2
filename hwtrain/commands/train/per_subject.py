"""`hwtrain train per_subject=true`: a run for each patient, and their mean."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from hwtrain.commands.train.patients import Patients, Review, Train
from hwtrain.config.access import Config
from hwtrain.errors import UserError
from hwtrain.evaluation.bootstrap import Interval, mean_over
from hwtrain.evaluation.references import REFERENCES
from hwtrain.parallel.pool import Pool, check_one_task, on_one_device
from hwtrain.report.caveats import OFFLINE
from hwtrain.report.terminal import Bar, announce
from hwtrain.report.verdict import comparison_sentence
from hwtrain.report.wording import with_interval
from hwtrain.runs.compare.comparison import Compared, read_runs
from hwtrain.runs.compare.page import set_side_by_side
from hwtrain.runs.early_notes import merged, print_notes, reminder
from hwtrain.runs.folder import CONFIG, DATA, PATIENTS, REPORT, RESULTS, StartedOtherwise, working_in
from hwtrain.runs.results import read_results
from hwtrain.runs.study import Study
from hwtrain.tracking.loggers import tracking
from hwtrain.tracking.wandb_runs import ParentRun
from hwtrain.utils.files import natural_order, write_csv
from hwtrain.utils.notes import counted, some_of

_RESERVED_NAMES = (CONFIG, PATIENTS, REPORT, RESULTS, "csv", "wandb")  # in the job's folder
_MOST_NAMED = 10


class EachSubject:
    """A job that trains a run for each patient, in a folder of their own. With one patient, it is an ordinary run."""

    def __init__(self, config: Config, train: Train) -> None:
        if "patients" not in config["data"]:
            raise UserError("per_subject needs data=folder, or a corpus with data.patients.")
        self.config, self.study, self.patients = config, Study(config), Patients(train, keeps_data=True)
        self.folders = _folder_names(_subjects(self.study))
        check_one_task(self.study.trainers)
        self.pool = Pool(config, self.study.trainers, len(self.folders))
        self.only_run = train(config) if len(self.folders) == 1 else None
        self.left_out: dict[str, str] = {}  # the cause, by patient; `review` fills it
        causes = {}
        for name in self.folders:  # patients may differ in channels, so one whose model can be built is enough
            try:
                Study(self._config_of(name)).new_detector(None)
                return
            except UserError as error:
                causes[name] = str(error)
        raise _no_patient_error(causes)

    def review(self, folder: Path) -> list[str]:
        """Read every patient's data, find who must be left out, and return the notes.

        Raise `StartedOtherwise` if a patient's run in the folder was made from other inputs.
        """
        if self.only_run:
            self._check_same_patients(folder, [])
            return list(self.only_run.review(folder))
        tasks = {name: (self._config_in(folder, name),) for name in self.folders}
        with self.pool.working_on(self.patients, _in_worker, self.patients.train) as pool:
            found = dict(pool.results(Patients.review, tasks))
        reviews = {name: found[name] for name in self.folders}
        self.left_out = {name: review.unusable for name, review in reviews.items() if review.unusable}
        if len(self.left_out) == len(reviews):
            raise _no_patient_error(self.left_out)
        _check_none_stale(reviews)
        self._check_same_patients(folder, list(self._kept.values()))
        return [*merged({name: reviews[name].notes for name in self._kept}), *self._notes_on_patients(folder)]

    def run(self, folder: Path) -> None:
        """Train the runs that are not yet finished, and write the page that compares the patients."""
        if self.only_run:
            self.only_run.run(folder)
            return
        config, study, early_notes = self.config, self.study, self.review(folder)
        with (
            working_in(folder, config),
            tracking(config, folder, "train", study.corpus.synthetic, has_children=True) as tracker,
        ):
            title = f"{counted(len(self._kept), 'patient')}, up to {self.pool.count} at a time"
            announce("Training", title, folder, study.trainers)
            print_notes(early_notes)
            self._train_all(folder, tracker.as_parent())
            runs = read_runs([folder / subfolder for subfolder in self._kept.values()])
            score, summary, sentences = _over_patients(runs)
            if optimistic := [run.name for run in runs if run.data["optimistic"]]:
                sentences.append(f"The scores of {some_of(optimistic)} are optimistic. Their own reports say why.")
            if any(run.data["offline"] for run in runs) and OFFLINE not in early_notes:
                sentences.append(OFFLINE)
            if self.left_out:
                sentences.append(f"No mean includes {some_of(self.left_out, _MOST_NAMED)}.")
            patients = [{"patient": name, **run.summary} for name, run in zip(self._kept, runs, strict=True)]
            keys = list(dict.fromkeys(key for row in patients for key in row))
            write_csv(folder / PATIENTS, [{key: row.get(key, "") for key in keys} for row in patients])
            details = {"score": score, "subjects": list(self._kept.values()), "patients": patients}
            notes, printed = [*sentences, *early_notes], [*sentences, *reminder(early_notes)]
            device = study.trainers.device_name
            figures = set_side_by_side(folder, "train", config, runs, notes, summary, device, printed, **details)
            tracker.report(summary, figures, tables={"patients": patients})

    @property
    def _kept(self) -> dict[str, str]:
        """The folder of each patient who is in the means."""
        return {name: subfolder for name, subfolder in self.folders.items() if name not in self.left_out}

    def _train_all(self, folder: Path, parent: ParentRun) -> None:
        waiting = {
            name: (self._config_in(folder, name), parent, self.pool.count > 1)
            for name, subfolder in self._kept.items()
            if not (folder / subfolder / RESULTS).exists()
        }
        total = len(self._kept)
        with (
            self.pool.working_on(self.patients, _in_worker, self.patients.train) as pool,
            Bar(self.study.trainers.show_progress and pool.count > 1) as bar,
        ):
            bar.show((done := total - len(waiting)) / total, f"{done} of {total} patients are done")
            for _ in pool.results(Patients.run, waiting):
                bar.show((done := done + 1) / total, f"{done} of {total} patients are done")

    def _check_same_patients(self, folder: Path, subfolders: Sequence[str]) -> None:
        """Raise `StartedOtherwise` if the folder holds a mean over other patients, or the run of a single one."""
        if subfolders and (folder / DATA).exists():
            raise StartedOtherwise(folder, "it had one patient, and the data now has several")
        if (folder / RESULTS).exists() and (then := read_results(folder).get("subjects", [])) != subfolders:
            changed = some_of(sorted({*then} ^ {*subfolders}) or then)
            raise StartedOtherwise(folder, f"its mean is over other patients, by {changed}")

    def _notes_on_patients(self, folder: Path) -> list[str]:
        notes = [f"{name} was left out: {cause}" for name, cause in self.left_out.items()]
        present = {path.parent.name for path in folder.glob(f"*/{DATA}")} - {*self.folders.values()}
        if gone := some_of(sorted(present, key=natural_order), _MOST_NAMED):
            notes.append(f"The data no longer has {gone}. Their runs stay in the folder, but no mean includes them.")
        return notes

    def _config_of(self, name: str) -> Config:
        config = on_one_device(self.config, self.study.trainers)
        changes = {"name": f"{config['name']}-{name}", "per_subject": False}
        return config | changes | {"data": config["data"] | {"patients": [name]}}

    def _config_in(self, folder: Path, name: str) -> Config:
        config: Config = self._config_of(name) | {"out": str(folder / self.folders[name])}
        if self.pool.count > 1:  # one bar counts the patients
            config["trainer"] |= {"enable_progress_bar": False}
        return config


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


def _check_none_stale(reviews: dict[str, Review]) -> None:
    if stale := [review.stale for review in reviews.values() if review.stale]:
        raise StartedOtherwise.of_all(stale)


def _in_worker(train: Train) -> Patients:
    return Patients(train, keeps_data=False)


def _over_patients(runs: Sequence[Compared]) -> tuple[str, dict[str, float], list[str]]:
    """Return the score's name, the means of the summaries with intervals over the patients, and sentences on them.

    Every mean is over all the runs, so a figure that one of them lacks has none.
    """
    name, summaries = runs[0].score, [run.summary for run in runs]
    keys = [key for key in summaries[0] if all(key in each for each in summaries)]
    summary = {key: fmean(each[key] for each in summaries) for key in keys}
    if "hardware/over_linear" not in summary:
        return name, summary, []
    score = mean_over([Interval.in_summary(each, "hardware/score") for each in summaries])
    score = score.within(-1.0 if score.value < 0 else 0.0, 1.0)
    differences = {key: mean_over([_difference(each, key) for each in summaries]) for key in REFERENCES}
    summary |= score.keyed("hardware/score") | differences["linear"].keyed("hardware/over_linear")
    sentences = [f"The mean {name} on chips over {counted(len(runs), 'patient')} is {with_interval(score)}."]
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
