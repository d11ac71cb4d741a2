"""Counting the signal that is flat, corrupt, NaN or implausible for a brain, so that the user is told of it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.checks.plausibility import USUAL_SIZES_V
from hwtrain.recordings.signal import Chunk, Mask, Signal
from hwtrain.utils.notes import some_of

_NAN = "corrupt or NaN"
_RISES_FOR_A_FALL = 30  # a channel that rises this much more often than it falls is a counter, which may wrap around
_FEWEST_RISES = 1000  # in one recording, for certainty: a brief segment of a slow wave may only rise too


class Quality:
    """A tally of the windows and channels that were flat, corrupt or not a number."""

    def __init__(self, channels: Sequence[str], window_s: float) -> None:
        self.channels, self.window_s = channels, window_s
        self._whole: dict[str, Counter[str]] = {"flat": Counter(), _NAN: Counter()}
        self._single: dict[str, Counter[str]] = {"flat": Counter(), _NAN: Counter()}
        self._amplitudes_v: dict[str, float] = {}
        self._counters: dict[str, dict[str, int]] = {}  # by channel, its rises in each recording where it counts

    def examine(self, name: str, chunk: Chunk) -> None:
        """Check a recording's first chunk with signal for an unlikely amplitude, and for channels that are counters."""
        is_live = ~(chunk.flat | chunk.not_finite)
        if name in self._amplitudes_v or not is_live.any():
            return
        signals_v = chunk.signals_v.astype(np.float64)
        self._amplitudes_v[name] = float(np.median(signals_v.std(axis=2)[is_live]))
        steps = np.diff(signals_v, axis=2)
        rises, falls = (steps > 0).sum(axis=(0, 2)), (steps < 0).sum(axis=(0, 2))
        is_counter = rises > _RISES_FOR_A_FALL * np.maximum(falls, 1)
        for channel in np.flatnonzero(is_counter).tolist():
            self._counters.setdefault(self.channels[channel], {})[name] = int(rises[channel])

    def refuse_counters(self) -> None:
        """Raise a `UserError` for a channel that is certainly a counter, since a model could learn the time from it."""
        for channel, rises in self._counters.items():
            if max(rises.values()) >= _FEWEST_RISES or 2 * len(rises) > len(self._amplitudes_v):
                raise UserError(
                    f"channel {channel} only counts upward in {some_of(rises)}, as times do. "
                    "Add it to data.exclude_channels, or move those files away."
                )

    def usable(self, name: str, signal: Signal, flat: Mask, not_finite: Mask) -> Mask:
        """Count a chunk's bad signal, and return which windows have any channel left. Masks are (windows, channels)."""
        usable = np.asarray(~(flat | not_finite).all(axis=1))
        self._whole[_NAN][name] += int((~usable & not_finite.any(axis=1)).sum())
        self._whole["flat"][name] += int((~usable & ~not_finite.any(axis=1)).sum())
        for cause, mask in (("flat", flat), (_NAN, not_finite)):
            counts = mask[usable].sum(axis=0)
            for channel in counts.nonzero()[0]:
                if signal.derivations[channel]:
                    self._single[cause][f"{self.channels[channel]} in {name}"] += int(counts[channel])
        return usable

    def notes(self) -> list[str]:
        """Return sentences that say how much signal was flat, corrupt or not a number, and where."""
        notes = []
        for cause in self._whole:
            if counts := +self._whole[cause]:
                notes.append(f"The signal is {cause} for {self._places(counts)}. That time is not scored.")
            if counts := self._single[cause]:
                notes.append(f"Some channels are {cause}, and are left out there: {self._places(counts)}.")
        low_v, high_v = USUAL_SIZES_V
        if odd := [f"{1e6 * v:,.3g} µV in {name}" for name, v in self._amplitudes_v.items() if not low_v < v < high_v]:
            notes.append(f"The amplitude is unlikely for a brain signal: {some_of(odd)}. Check the unit, or data.unit.")
        if counters := [f"{channel} in {name}" for channel, names in self._counters.items() for name in names]:
            notes.append(
                f"These channels only count upward, as times do: {some_of(counters)}. "
                "data.exclude_channels can leave them out."
            )
        return notes

    def _places(self, counts: Counter[str]) -> str:
        return some_of(f"{round(count * self.window_s, 2):,g} s of {name}" for name, count in counts.most_common())
