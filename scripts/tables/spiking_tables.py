"""The spiking network on the Zurich channel AHR3-4, which no choice was made on."""

from statistics import fmean

from running import Rows, Runs

from hwtrain.evaluation.trigger import Trigger
from hwtrain.recordings.event_files import read_events
from hwtrain.recordings.hfo_marks import marks_of
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import Study
from hwtrain.tasks.hfo.scan import scan_hfos, score_scan

_CHANNEL = "zurich/channel/sub-01_run-01_AHR3-4"
_NETWORKS = {"hfo_fixed": 1, "hfo_paper": 5, "hfo_zurich": 20}  # and their chips
_KEYS = ("events/sensitivity", "events/precision", "events/f1")


def hfo(runs: Runs) -> Rows:
    rows = [["Detector", "Chips", "Sensitivity", "Precision", "F1", "Lowest F1", "Power (µW)", "F1 on the excerpt"]]
    files = f"input={runs.data / _CHANNEL}.mat", f"marks={runs.data / _CHANNEL}_events.tsv"
    for name, chips in _NETWORKS.items():
        trained = runs.train(name, "zurich/excerpt", f"experiment={name}", "data.exclude_channels=[AHR3-4]")
        found = [
            runs.run(f"{name}/chip-{k}", "detect", f"run={runs.out / name}", *files, f"chip={k}") for k in range(chips)
        ]
        scores = [*(fmean(each[key] for each in found) for key in _KEYS), min(each["events/f1"] for each in found)]
        power = f"{1e6 * trained['cost/power_w']:.0f}"
        rows.append(
            [f"`{name}`", str(chips), *(f"{each:.2f}" for each in scores), power, f"{trained['events/f1']:.2f}"]
        )
    return [*rows, ["RMS baseline", "", *_rms_scores(runs), "", "", f"{trained['baseline_events/f1']:.2f}"]]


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
    return [f"{metrics[key.removeprefix('events/')]:.2f}" for key in _KEYS]


TABLES = (hfo,)
