"""A tally of the signal that was flat or not a number, so that none of it goes unreported."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hwtrain.recordings.recording import some_of
from hwtrain.recordings.signal import Mask, Signal


class Quality:
    """A tally of the windows and channels that were flat or not a number."""

    def __init__(self, channels: Sequence[str], window_s: float) -> None:
        self.channels, self.window_s = channels, window_s
        self._whole: dict[str, Counter[str]] = {"flat": Counter(), "NaN": Counter()}
        self._single: dict[str, Counter[str]] = {"flat": Counter(), "NaN": Counter()}

    def usable(self, name: str, signal: Signal, flat: Mask, not_finite: Mask) -> Mask:
        """Count a piece's bad signal, and return which windows have any channel left. Masks are (windows, channels)."""
        usable = np.asarray(~(flat | not_finite).all(axis=1))
        self._whole["NaN"][name] += int((~usable & not_finite.any(axis=1)).sum())
        self._whole["flat"][name] += int((~usable & ~not_finite.any(axis=1)).sum())
        for cause, mask in (("flat", flat), ("NaN", not_finite)):
            counts = mask[usable].sum(axis=0)
            for channel in counts.nonzero()[0]:
                if signal.derivations[channel]:
                    self._single[cause][f"{self.channels[channel]} in {name}"] += int(counts[channel])
        return usable

    def notes(self) -> list[str]:
        """Return sentences that say how much signal was flat or not a number, and where."""
        notes = []
        for cause in self._whole:
            if counts := +self._whole[cause]:
                notes.append(f"The signal is {cause} for {self._places(counts)}. That time is not scored.")
            if counts := self._single[cause]:
                notes.append(f"Some channels are {cause}, and are left out there: {self._places(counts)}.")
        return notes

    def _places(self, counts: Counter[str]) -> str:
        return some_of(f"{round(count * self.window_s, 2):,g} s of {name}" for name, count in counts.most_common())
