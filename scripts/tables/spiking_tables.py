"""The spiking network on the Zurich channel AHR3-4, which no choice was made on."""

from statistics import fmean

import numpy as np
from running import BESIDE_REFERENCES, Rows, Runs, bracketed

from hwtrain.evaluation.bootstrap import RESAMPLES, interval
from hwtrain.evaluation.criteria import EVENT_F1
from hwtrain.evaluation.trigger import Trigger
from hwtrain.recordings.annotations.event_files import read_events
from hwtrain.recordings.annotations.hfo_marks import marks_of
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import Study
from hwtrain.tasks.hfo.scan import scan_hfos, score_scan

_CHANNEL = "zurich/channel/sub-01_run-01_AHR3-4"
_NETWORKS = {"hfo_fixed": 1, "hfo_paper": 5, "hfo_zurich": 20}  # and their chips
_KEYS, _RIPPLES = ("sensitivity", "precision", "f1"), 13
EXCERPT = ("zurich/excerpt", "data.exclude_channels=[AHR3-4]")


def hfo_excerpt(runs: Runs) -> Rows:
    trained = {name: runs.train(name, *EXCERPT, f"experiment={name}") for name in _NETWORKS}
    return [
        ["Detector", *BESIDE_REFERENCES],
        *([f"`{name}`", *run.beside_references()] for name, run in trained.items()),
    ]


def hfo(runs: Runs) -> Rows:
    rows = [["Detector", "Chips", "Sensitivity", "Precision", "F1", "Lowest F1", "Average power (µW)"]]
    files = f"input={runs.data / _CHANNEL}.mat", f"marks={runs.data / _CHANNEL}_events.tsv"
    for name, count in _NETWORKS.items():
        run = runs.train(name, *EXCERPT, f"experiment={name}")
        chips = [runs.run(f"{name}/chip-{k}", "detect", f"run={run.folder}", *files, f"chip={k}") for k in range(count)]
        scores = _cells(*(fmean(chip.summary[f"events/{key}"] for chip in chips) for key in _KEYS))
        lowest, power_w = min(chip.summary["events/f1"] for chip in chips), run.summary["cost/average_power_w"]
        rows.append([f"`{name}`", str(count), *scores, f"{100 * lowest:.0f}", f"{1e6 * power_w:.0f}"])
    return [*rows, ["RMS baseline", "", *_rms_scores(runs), "", ""]]


def _rms_scores(runs: Runs) -> list[str]:
    """With the level that suits the same training data."""
    study = Study(SavedRun(runs.out / "hfo_zurich").config)
    (baseline := study.new_baseline()).fit(study.corpus.windows)
    source, task = open_with_channel_table(runs.data / f"{_CHANNEL}.mat", Hints()), study.corpus.task
    signal, trigger = Signal(source, [((0, 1),)], task.sample_rate_hz), Trigger.of(baseline.alarms)
    streams = [lambda signals_v, run_positions: baseline.logits(signals_v, run_positions)[None]]
    scan = scan_hfos(signal, ["AHR3-4"], task, streams, trigger)
    marks = marks_of(read_events(runs.data / f"{_CHANNEL}_events.tsv"))
    metrics = score_scan(scan, marks, "ripple", source.duration_s).metrics
    return _cells(*(metrics[key] for key in _KEYS))


def _cells(sensitivity: float, precision: float, f1: float) -> list[str]:
    """The interval comes from drawing the numbers of found, missed and false events again."""
    counts = _RIPPLES * np.array([sensitivity, 1 - sensitivity, sensitivity / precision - sensitivity])
    redrawn = EVENT_F1.of_counts(np.random.default_rng(0).poisson(counts, (RESAMPLES, 3)))
    ends = interval(f1, redrawn, _RIPPLES).within(0, 1)
    return [f"{100 * sensitivity:.0f}", f"{100 * precision:.0f}", bracketed(ends, ".0f")]


TABLES = (hfo_excerpt, hfo)
