"""Running a model over a recording of any length, one chunk at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.evaluation.predictors import finite, scores_of
from hwtrain.evaluation.trigger import Detection, FloatArray, IntArray, Trigger, smooth
from hwtrain.recordings.checks.quality import Quality
from hwtrain.recordings.signal import Chunk, Signal
from hwtrain.recordings.windowing.features import features_of
from hwtrain.recordings.windowing.windows import run_positions_of
from hwtrain.training.abilities import Stream
from hwtrain.training.corpus import Task

_TRACE_COLUMNS = 1500


class FoundEvent(NamedTuple):
    """One event in a scanned recording, with the channels that show it."""

    detection: Detection
    channels: Sequence[str]  # those whose own score crossed the threshold, if each has one


@dataclass(frozen=True, eq=False)
class Scan:
    """The result of scanning a recording: the scores of each usable window, and the envelope of the trace."""

    channels: Sequence[str]
    window_s: float
    onsets_s: FloatArray
    positions: IntArray  # these go up by 1 where the signal goes on without a break
    scores: NDArray[np.float32]  # (1 or channels, windows)
    envelope_v: NDArray[np.float32]  # (2, channels, columns): the lowest and the highest value; NaN where there is none
    typical_v: float
    notes: Sequence[str]

    def events(self, trigger: Trigger) -> tuple[FloatArray, list[FoundEvent]]:
        """Return the smoothed score and its events. If channels are scored separately, the score is their maximum."""
        pooled, crossed = np.zeros(len(self.onsets_s)), []
        for row in self.scores:
            smoothed = smooth(row, self.positions, trigger.smoothing_windows)
            np.maximum(pooled, smoothed, out=pooled)
            crossed.append(smoothed > trigger.threshold)
        names = self.channels if len(self.scores) == len(self.channels) else ()
        events = []
        for detection in trigger.detections(pooled, self.positions, self.onsets_s, self.window_s):
            first, last = np.searchsorted(self.onsets_s, [detection.onset_s, detection.end_s - self.window_s / 2])
            during = slice(first, last + trigger.smoothing_windows // 2)
            active = [name for name, row in zip(names, crossed, strict=False) if row[during].any()]
            events.append(FoundEvent(detection, active))
        return pooled, events


@torch.no_grad()
def scan(
    signal: Signal,
    channels: Sequence[str],
    task: Task,
    streams: Sequence[Stream],
    on_progress: Callable[[float], None] = lambda share: None,
) -> Scan:
    """Return the score of every usable window of a recording, and the envelope of its trace.

    `streams` is the model on one chip. A model that was trained on a single channel scores each channel on its own,
    and needs a stream for each channel if it keeps state between windows.
    """
    name, total = signal.source.path.name, signal.window_count(task.window_samples)
    separately = len(task.channels) == 1
    # One allocation each: small results kept between large temporaries would fragment the heap.
    scores = np.empty((len(channels) if separately else 1, total), np.float32)
    onsets_s, sizes_v = np.empty(total), np.empty(total, np.float32)
    envelope_v = np.full((2, len(channels), _TRACE_COLUMNS), np.nan, np.float32)
    quality, count, done, last_run_position = Quality(channels, task.window_s), 0, 0, 0
    for chunk in signal.chunks(task.window_samples):
        usable = quality.usable(name, signal, chunk.flat, chunk.not_finite)
        kept, live = slice(count, count := count + int(usable.sum())), ~(chunk.flat | chunk.not_finite)[usable]
        _update_envelope(chunk, signal, envelope_v)
        if usable.any():
            signals_v = chunk.signals_v[usable]
            inputs = torch.from_numpy(features_of(signals_v) if task.features else signals_v)
            onsets_s[kept] = chunk.onsets_s[usable]
            # An unbroken run of windows may continue from the previous chunk, so count from that chunk's last window.
            positions = _positions(onsets_s[max(kept.start - 1, 0) : count], task.window_s)
            run_positions = run_positions_of(torch.from_numpy(positions))
            goes_on = run_positions == torch.arange(len(run_positions))
            run_positions = (run_positions + last_run_position * goes_on)[-len(inputs) :]
            last_run_position = int(run_positions[-1])
            if len(streams) > 1:
                pairs = zip(streams, inputs.split(1, 1), strict=True)
                logits = torch.stack([stream(channel, run_positions)[0] for stream, channel in pairs], 1)
            elif separately and len(channels) > 1:
                logits = streams[0](inputs.flatten(0, 1)[:, None])[0]
            else:
                logits = streams[0](inputs, run_positions)[0]
            probabilities = scores_of(finite(logits.cpu()), task.positive).reshape(len(signals_v), -1)
            scores[:, kept] = (probabilities * live if separately else probabilities).T
            sizes_v[kept] = signals_v.std(axis=2).sum(axis=1) / live.sum(axis=1)
        on_progress((done := done + len(usable)) / total)
    if not count:
        raise UserError(f"{signal.source.path} is flat or NaN throughout, so it cannot be scored. Check the file.")
    onsets_s = onsets_s[:count]
    positions = _positions(onsets_s, task.window_s)
    typical_v = float(np.median(sizes_v[:count]))
    return Scan(channels, task.window_s, onsets_s, positions, scores[:, :count], envelope_v, typical_v, quality.notes())


def _positions(onsets_s: FloatArray, window_s: float) -> IntArray:
    return np.cumsum(1 + (np.diff(onsets_s, prepend=-np.inf) > 1.5 * window_s))


def _update_envelope(chunk: Chunk, signal: Signal, envelope_v: NDArray[np.float32]) -> None:
    windows, channels, length = chunk.signals_v.shape
    blank = (chunk.flat | chunk.not_finite)[..., None]
    trace_v = np.where(blank, np.nan, chunk.signals_v).transpose(1, 0, 2).reshape(channels, -1)
    times_s = chunk.onsets_s[0] + np.arange(windows * length) / signal.sample_rate_hz
    columns = (times_s * _TRACE_COLUMNS / signal.source.duration_s).astype(int).clip(max=_TRACE_COLUMNS - 1)
    firsts = np.flatnonzero(np.diff(columns, prepend=-1))
    for edge_v, extreme in zip(envelope_v, (np.fmin, np.fmax), strict=True):
        edge_v[:, columns[firsts]] = extreme(edge_v[:, columns[firsts]], extreme.reduceat(trace_v, firsts, axis=1))
