"""The baseline for HFOs: a threshold on the band's RMS, after Staba et al. 2002."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.frontend.bandpass import band_pass, fitted_band
from hwtrain.recordings.annotations.hfo_marks import BOTH, FAST_RIPPLE
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.spiking.encoder import HFO_BANDS_HZ, after_reset
from hwtrain.tasks.hfo.scores import best_level
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Alarms

_RMS_S, _MERGE_S = 0.006, 0.03
_LEVELS = np.arange(1.0, 8.01, 0.25)


class RmsBaseline:
    """A threshold on the RMS over 6 ms, in standard deviations above its mean over the segment that is given."""

    alarms: Alarms | None = Alarms(_MERGE_S)

    def __init__(self, task: Task) -> None:
        band_hz = HFO_BANDS_HZ[task.classes[-1] in (FAST_RIPPLE, BOTH)]
        self.task, self.band_hz, self.level = task, fitted_band("band", band_hz, task.sample_rate_hz), 0.0

    def fit(self, windows: Windows) -> None:
        """Choose the threshold with the best event F1 on the training windows."""
        self.level = 0.0
        scores = windows.mapped(lambda signals_v, run_positions: self.logits(signals_v, run_positions)[None, :, 1])
        self.level = best_level(scores.numpy(), windows, self.task.window_s, Alarms(_MERGE_S), _LEVELS)

    def logits(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return (windows, 2), with each window's highest RMS minus the threshold in the second column."""
        starts = [] if run_positions is None else (run_positions == 0).nonzero()[:, 0].tolist()
        scores = [self._scores(signals_v[a:b, 0]) for a, b in pairwise(sorted({0, *starts, len(signals_v)}))]
        return functional.pad(torch.cat(scores)[:, None] - self.level, (1, 0))

    def describe(self) -> str:
        """Return what the threshold is on, with its band."""
        return f"the RMS from {self.band_hz[0]:g} to {self.band_hz[1]:g} Hz"

    def _scores(self, windows_v: Tensor) -> Tensor:
        signal_v, length = windows_v.flatten().double(), max(1, round(_RMS_S * self.task.sample_rate_hz))
        input_v = after_reset(signal_v, self.task.sample_rate_hz)[0]
        filtered_v, _ = band_pass(input_v, *self.band_hz, self.task.sample_rate_hz)
        rms_v = functional.pad(filtered_v.square(), (length - 1, 0)).unfold(0, length, 1).mean(dim=1).sqrt()
        return ((rms_v - rms_v.mean()) / rms_v.std().clamp(min=1e-30)).view_as(windows_v).amax(dim=1)
