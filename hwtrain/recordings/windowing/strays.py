"""The rule for a few recordings that differ from all the others: they are left out, unless that would cost too much."""

import statistics
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from hwtrain.errors import UserError
from hwtrain.recordings.recording import Recording
from hwtrain.utils.notes import counted, some_of

MINORITY = 1 / 3 + 1e-9  # the largest share of a corpus that may give way to the rest

_FEW, _FEW_SHARE = 3, 0.1  # more recordings than both of these are a part of the corpus, and no accident
_MOST_NAMED = 10


class Strays:
    """Decides which recordings of a corpus are left out, and keeps the reasons.

    Attributes:
        weights: How much each recording counts: 1, or less if it has no events and is shorter than is usual.
        causes: For each recording that was left out, a phrase that follows its name in a sentence.
    """

    def __init__(self, recordings: Sequence[Recording]) -> None:
        usual_s = statistics.median(recording.source.duration_s for recording in recordings)
        self.weights = {
            r: 1.0 if r.label is not None or r.events or not usual_s else min(1.0, r.source.duration_s / usual_s)
            for r in recordings
        }
        self.causes: dict[Recording, str] = {}
        self._total = sum(self.weights.values())

    @property
    def kept(self) -> list[Recording]:
        """The recordings that were not left out, in their order."""
        return [recording for recording in self.weights if recording not in self.causes]

    def share(self, group: Collection[Recording]) -> float:
        """Return the share of the corpus that these recordings are."""
        return sum(self.weights[recording] for recording in group) / self._total

    def share_of_labels(self, group: Collection[Recording]) -> float:
        """Return the share of all events that these recordings hold or, of segments, their largest share of a class."""
        whole, part = _labels(self.weights), _labels(group)
        return max((part[label] / whole[label] for label in part), default=0.0)

    def are_strays(self, group: Collection[Recording]) -> bool:
        """Return whether so few recordings differ that it is an accident. A whole class of segments is none."""
        is_class = any(recording.label is not None for recording in group) and self.share_of_labels(group) == 1
        return bool(group) and self.share(group) <= self._few and not is_class

    def lowest(self, values: Mapping[Recording, float], ratio: float) -> tuple[list[Recording], float]:
        """Return the strays, if any, whose values are all under `ratio` times the lowest of the rest, and that one."""
        ordered, count, share = sorted(values, key=values.__getitem__), 0, 0.0
        for index, (lower, higher) in enumerate(pairwise(ordered), start=1):
            share += self.share([lower])
            if share <= self._few and values[lower] < ratio * values[higher]:
                count = index
        count = count if self.are_strays(ordered[:count]) else 0
        return ordered[:count], values[ordered[count]]

    def require_minor(self, group: Collection[Recording], cause: str, remedy: str) -> None:
        """Raise a `UserError` if the corpus depends on these recordings. `cause` follows the first one's name."""
        first, *others = group
        share, share_of_labels = self.share(group), self.share_of_labels(group)
        if max(share, share_of_labels) > MINORITY:
            whole = "the data" if share >= share_of_labels else "the events" if first.label is None else "a class"
            alike = f", much like {some_of(other.name for other in others)}" if others else ""
            raise UserError(
                f"{first.name} {cause}{alike}. That is {100 * max(share, share_of_labels):.0f} % of {whole}, too much "
                f"to leave out unasked.\n{remedy}, or move such files away (data.exclude does that for data=folder)."
            )

    def leave_out(self, causes: Mapping[Recording, str], remedy: str) -> None:
        """Leave out these recordings, or raise a `UserError` with the remedy if the corpus depends on them."""
        if causes:
            self.require_minor(causes.keys(), next(iter(causes.values())), remedy)
            self.causes |= causes

    def notes(self) -> list[str]:
        """Return sentences that name what was left out, and why."""
        notes = []
        for recording, cause in list(self.causes.items())[:_FEW]:
            events = f" with its {counted(len(recording.events), 'event')}" if recording.events else ""
            notes.append(f"{recording.name} was left out{events}: it {cause}.")
        if others := [recording.name for recording in self.causes][_FEW:]:
            notes.append(
                f"These recordings were left out too: {some_of(others, _MOST_NAMED)}. hwtrain inspect says why."
            )
        return notes

    @property
    def _few(self) -> float:
        return min(MINORITY, max(_FEW / self._total + 1e-9, _FEW_SHARE))


def _labels(recordings: Collection[Recording]) -> Counter[int | None]:
    counts: Counter[int | None] = Counter()
    for recording in recordings:
        counts[recording.label] += 1 if recording.label is not None else len(recording.events or ())
    return +counts
