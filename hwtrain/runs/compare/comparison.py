"""Reading finished runs for a comparison, and listing the differences that may make it unfair."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from hwtrain.errors import UserError
from hwtrain.report.cost_wording import by_group
from hwtrain.runs.folder import DATA, RESULTS
from hwtrain.runs.results import read_data_record, read_results
from hwtrain.utils.files import natural_order, read_json
from hwtrain.utils.nested import flatten
from hwtrain.utils.notes import some_of

_REMEDY = "Give folders that hwtrain train or eval wrote."
_MOST_SWEPT = 3  # the differing settings are listed only up to this many, as in a sweep
_CAVEATS = {
    "synthetic": "are on synthetic data",
    "optimistic": "have an optimistic split",
    "offline": "use the offline protocol, which no chip can follow",
}
_SCORES = ("baseline/accuracy", "software/accuracy", "hardware/accuracy", "hardware/accuracy_p05", "hardware/yield")


class Compared(NamedTuple):
    """What a comparison needs of one finished run."""

    name: str
    score: str  # the name of the score that the run is judged by
    summary: dict[str, float]
    data: dict[str, Any]
    leaves_out: str  # the components that the paper's cost figures omit
    folds: dict[str, Any] | None  # the test fold of each recording, where the folder has it
    settings: dict[str, Any]  # by their dotted keys
    powers_w: dict[str, float]  # the whole chip's average power, by group of components


def read_runs(paths: Sequence[Path]) -> list[Compared]:
    """Return the runs in these folders, under short distinct names.

    A folder of runs, such as a sweep's, is expanded. A per-patient job inside it counts as one run, with its means.
    """
    folders = list(dict.fromkeys(folder for path in paths for folder in _runs_in(path)))
    depths = range(1, max(len(folder.parts) for folder in folders) + 1)
    depth = next(k for k in depths if len({folder.parts[-k:] for folder in folders}) == len(folders))
    return [_read(folder, Path(*folder.parts[-depth:]).as_posix()) for folder in folders]


def differences(runs: Sequence[Compared]) -> list[str]:
    """Return sentences on how the runs differ in data, window, score, split and settings, and on their caveats."""

    def listing(values: Sequence[str]) -> str:
        groups = {value: [run.name for run, own in zip(runs, values, strict=True) if own == value] for value in values}
        return "; ".join(f"{value} in {some_of(names)}" for value, names in groups.items())

    aspects = {
        "data": [f"{run.data['title']}, {run.data['recordings']:,} recordings" for run in runs],
        "window length": [f"{run.data['window_s']:.3g} s" for run in runs],
        "amplifier noise": [f"{1e6 * (run.settings.get('hardware.frontend.noise_v') or 0):.3g} µV" for run in runs],
        "score": [run.score for run in runs],
        "split": [f"{run.data['folds']} folds by {run.data['split']}" for run in runs],
    }
    differing = {name: values for name, values in aspects.items() if len(set(values)) > 1}
    notes = [f"The runs differ in {name}: {listing(values)}." for name, values in differing.items()]
    known = [run.folds for run in runs if run.folds]
    if "data" not in differing and any(folds.keys() != known[0].keys() for folds in known):
        notes.append("The runs differ in data: their recordings are not the same.")
    elif not {"data", "split"} & {*differing} and any(folds != known[0] for folds in known):
        notes.append("The runs differ in split: their recordings are assigned to different folds.")
    keys = [key for key in runs[0].settings if key not in ("name", "out", "run")]
    swept = {key: [f"{key}={run.settings.get(key)}" for run in runs] for key in keys}
    if len(swept := {key: values for key, values in swept.items() if len(set(values)) > 1}) <= _MOST_SWEPT:
        notes += [f"The runs have {listing(values)}." for values in swept.values()]
    if names := [run.name for run in runs if run.score == "accuracy"]:
        notes.append(
            f"These runs are scored by plain accuracy, so a chip that detects nothing may count as working: "
            f"{some_of(names)}. Run eval on them with score=null."
        )
    if names := [run.name for run in runs if not run.powers_w]:
        notes.append(
            f"These runs have power only by their paper's rules: {some_of(names)}. eval adds the whole chip's."
        )
    for key, caveat in _CAVEATS.items():
        if names := [run.name for run in runs if run.data[key]]:
            notes.append(f"These runs {caveat}: {some_of(names)}.")
    return notes


def _runs_in(path: Path) -> list[Path]:
    if not path.is_dir():
        raise UserError(f"{path} is not a folder. {_REMEDY}")
    if (path / RESULTS).exists():
        # A per-patient job may also hold the runs of patients who are not in its means.
        subjects = read_json(path / RESULTS, _REMEDY).get("subjects")
        return (
            [(path / str(name)).resolve() for name in subjects]
            if isinstance(subjects, list) and subjects
            else [path.resolve()]
        )
    if not (below := [folder.resolve() for folder in path.iterdir() if (folder / RESULTS).exists()]):
        raise UserError(f"{path} has no {RESULTS}, so it is unfinished or not a run. {_REMEDY}")
    scored = [folder for folder in below if read_json(folder / RESULTS, _REMEDY).get("command") in ("train", "eval")]
    return sorted(scored or below, key=natural_order)


def _read(folder: Path, name: str) -> Compared:
    results = read_results(folder)
    if results.get("command") not in ("train", "eval"):
        raise UserError(f"{folder} holds the results of {results.get('command')}, which scores no chips. {_REMEDY}")
    if results.get("subjects"):
        return _mean_of(folder, name, results)
    try:
        summary = {key: float(results["summary"][key]) for key in (*_SCORES, *results["summary"])}
        about = ("title", "recordings", "window_s", "folds", "split", *_CAVEATS)
        trained = Path(results["config"].get("run") or folder)  # an evaluation has the folds of its run
        recordings = read_data_record(trained)["recordings"] if (trained / DATA).exists() else {}
        # Fold boundaries inside a recording depend on the window's length, so they are not compared.
        tested_in = {key: recording["test_fold"] for key, recording in recordings.items()}
        folds = {key: fold if isinstance(fold, int) else None for key, fold in tested_in.items()}
        data, settings = {key: results["data"][key] for key in about}, dict(flatten(results["config"]))
        powers_w, leaves_out = by_group(results["cost"]["account"]), results["cost"]["leaves_out"]
        return Compared(name, results["score"], summary, data, leaves_out, folds, settings, powers_w)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise UserError(f"{folder / RESULTS} is damaged. Restore it from a copy.") from error


def _mean_of(folder: Path, name: str, results: dict[str, Any]) -> Compared:
    """Return a job that has a run for each patient as one run, with the means of their figures."""
    runs = [_read(folder / subject, subject) for subject in results["subjects"]]
    data = runs[0].data | {key: any(run.data[key] for run in runs) for key in _CAVEATS}
    data |= {"title": f"{len(runs)} patients, each alone", "recordings": sum(run.data["recordings"] for run in runs)}
    folds = {recording: fold for run in runs for recording, fold in (run.folds or {}).items()}
    powers_w = {group: fmean(run.powers_w.get(group, 0) for run in runs) for group in runs[0].powers_w}
    settings = dict(flatten(results["config"]))
    return Compared(name, results["score"], results["summary"], data, runs[0].leaves_out, folds, settings, powers_w)
