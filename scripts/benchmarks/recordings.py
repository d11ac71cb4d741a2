"""Whole commands on long synthetic recordings of 23 channels at 256 Hz, start-up included."""

import tempfile
from pathlib import Path

import edfio
import numpy as np
from measuring import ONE_PROCESS, Row, in_own_process, row

CHANNELS, RATE_HZ, HOUR_S = 23, 256, 3600
QUIET = ("logger=csv", "trainer.enable_progress_bar=false")


def write_recording(path: Path, seconds: int, seed: int = 0) -> Path:
    """Write noise with a rhythm from 60 s to 90 s, and an events file that marks the rhythm as a seizure."""
    random, signals = np.random.default_rng(seed), []
    for channel in range(CHANNELS):
        signal_uv = 20 * random.standard_normal(seconds * RATE_HZ)
        signal_uv[60 * RATE_HZ : 90 * RATE_HZ] += 100 * np.sin(2 * np.pi * 7 * np.arange(30 * RATE_HZ) / RATE_HZ)
        signals.append(edfio.EdfSignal(signal_uv, RATE_HZ, label=f"E{channel}", physical_dimension="uV"))
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(signals).write(path)
    path.with_name(f"{path.stem}_events.tsv").write_text("onset\tduration\teventType\n60\t30\tsz\n")
    return path


def train(corpus: Path, files: int, seconds: int, *settings: str) -> tuple[Path, float]:
    """Write a corpus and train on it. Return the run folder and the peak memory in GB."""
    for seed in range(files):
        write_recording(corpus / f"{seed}.edf", seconds, seed)
    short = ("cv.folds=2", "chips=1", "trainer.max_epochs=1", ONE_PROCESS, *QUIET, *settings)
    run = corpus.with_name(f"{corpus.name}-run")
    return run, in_own_process("-m", "hwtrain", "train", "data=folder", f"data.root={corpus}", f"out={run}", *short)[1]


def detection_rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        run, _ = train(Path(scratch, "corpus"), 2, 120)
        (hour_s, hour_gb), (ten_s, ten_gb) = (
            in_own_process("-m", "hwtrain", "detect", f"run={run}", f"input={path}", *QUIET)
            for path in (write_recording(Path(scratch, f"{hours}.edf"), hours * HOUR_S) for hours in (1, 10))
        )
    return [
        row("detect: 1 h of signal / its time", HOUR_S / hour_s, f"{hour_s:.1f} s", at_least=100),
        row("detect: 10 h of signal / its time", 10 * HOUR_S / ten_s, f"{ten_s:.1f} s", at_least=100),
        row("detect: peak memory, 10 h / 1 h", ten_gb / hour_gb, f"{ten_gb:.2f} / {hour_gb:.2f} GB", at_most=1.2),
    ]


def large_corpus_rows() -> list[Row]:
    hours = 16
    with tempfile.TemporaryDirectory() as scratch:
        _, peak_gb = train(Path(scratch, "corpus"), hours, HOUR_S, "model.filters=2")
    signal_gb = 4 * CHANNELS * RATE_HZ * HOUR_S * hours / 1e9
    detail = f"{peak_gb:.2f} / {signal_gb:.2f} GB"
    return [row(f"train: peak memory / {hours} h of float32 signal", peak_gb / signal_gb, detail, at_most=1)]


MEASUREMENTS = (detection_rows, large_corpus_rows)
