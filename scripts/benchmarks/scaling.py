"""Each system's `train` on as much synthetic EEG as Bonn A and E hold, and on ten times that."""

import sys
import tempfile
import time
from pathlib import Path

from measuring import ONE_PROCESS, Row, in_own_process, row

MODELS = ("parallel_cnn", "hfo_snn", "ctm_reservoir", "rram_sensor", "bayes")
SUBJECTS, FACTOR = 33, 10  # each has six recordings
SETTINGS = (
    *("data.duration_s=23.6", "data.sample_rate_hz=173.61", "cv.folds=2", "chips=2", "trainer.max_epochs=1"),
    *("logger=csv", "trainer.enable_progress_bar=false", ONE_PROCESS),
)


def measured(model: str, subjects: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        _, peak_gb = in_own_process(__file__, model, subjects, scratch)
        return float(Path(scratch, "seconds").read_text()), peak_gb


def scaling_rows() -> list[Row]:
    rows = []
    for model in MODELS:
        (usual_s, usual_gb), (more_s, more_gb) = (measured(model, SUBJECTS * each) for each in (1, FACTOR))
        times, peaks = f"{more_s:.0f} / {usual_s:.1f} s", f"{more_gb:.2f} / {usual_gb:.2f} GB"
        rows.append(row(f"{model}: time at {FACTOR} x data", more_s / usual_s, times, at_most=FACTOR))
        rows.append(row(f"{model}: memory at {FACTOR} x data", more_gb / usual_gb, peaks, at_most=FACTOR))
    return rows


MEASUREMENTS = (scaling_rows,)

if __name__ == "__main__":
    from hwtrain.cli import main

    model, subjects, scratch = sys.argv[1:]
    for count in (2, subjects):  # a small first run keeps the imports and the compiling out of the timed one
        start = time.perf_counter()
        if status := main(["train", f"model={model}", f"data.subjects={count}", f"out={scratch}/{count}", *SETTINGS]):
            sys.exit(status)
    Path(scratch, "seconds").write_text(str(time.perf_counter() - start))
