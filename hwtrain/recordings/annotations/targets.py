"""Which labels are the ones to detect, and a tally that shows the user that choice."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from hwtrain.errors import UserError, check_names
from hwtrain.recordings.annotations.hfo_marks import marks_of
from hwtrain.recordings.events import Event
from hwtrain.recordings.meanings import (
    UNNAMED,
    asks_for_seizures,
    may_be_seizure_type,
    names_background,
    names_other_kind,
    names_seizure,
)
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.typos import misspells, misspells_seizure
from hwtrain.utils.notes import counted, some_of

_MOST_LABELS = 20
_SHORTEST_SEIZURE_S = 1.0  # a briefer event with no label is a trigger or a remark


def choose_targets(labels_of_files: Sequence[set[str]], wanted: str | None) -> tuple[str, list[set[str]]]:
    """Return the name of the class to detect, and the labels that belong to it in each file.

    `wanted` is `data.positive`. In a table without labels, every event is one to detect.
    """
    named = set[str]().union(*(labels for labels in labels_of_files if labels != {UNNAMED}))
    name, targets = _targets(named or set().union(*labels_of_files), wanted)
    return name, [labels if labels == {UNNAMED} else targets for labels in labels_of_files]


def positive_class(classes: Sequence[str], wanted: str | None) -> str:
    """Return the class of segments to detect: `data.positive`, or else one called a seizure, or else the last."""
    parts = {*(wanted or "").casefold().split("+")}
    matching = [name for name in classes if parts <= {*name.casefold().split("+")}]
    if wanted is None or any(map(asks_for_seizures, parts)):
        matching += [name for name in classes if names_seizure(name)]
    return next(iter(matching), wanted or classes[-1])


def check_untaken(recordings: Sequence[Recording], targets: Sequence[set[str]], wanted: str | None) -> None:
    """Refuse an event that would count as background, although its label may be meant as one of the `targets`."""
    taken, seen = set[str]().union(*targets), set[str]()
    are_seizures = any(map(names_seizure, taken))
    others = sorted(label for label in taken if not names_seizure(label))
    for recording, chosen in zip(recordings, targets, strict=True):
        for onset_s, duration_s, label in recording.events or ():
            if label in chosen or label in seen or (label == UNNAMED and duration_s < _SHORTEST_SEIZURE_S):
                continue
            seen.add(label)
            is_misspelt = (are_seizures and misspells_seizure(label)) or (
                not names_other_kind(label) and any(misspells(label, other) for other in others)
            )
            is_doubtful = wanted is None and are_seizures and (label == UNNAMED or may_be_seizure_type(label))
            if is_misspelt or is_doubtful:
                name = wanted or ("seizure" if are_seizures else others[0])
                what = "an event with no label" if label == UNNAMED else repr(label)
                remedy = f"Mend its label, or detect it too with 'data.positive={name}+{label}'"
                refuse(
                    recording.name,
                    f"has {what} at {onset_s:g} s, which may be meant as {name} and would count as background",
                    remedy if is_misspelt else f"{remedy}. If it is no seizure, give data.positive=seizure",
                )


def tally(taken: Iterable[Event], others: Iterable[Event], noun: str = "event") -> list[dict[str, Any]]:
    """Return a row for each label, with a count, a duration and whether it is to be detected."""
    rows: dict[tuple[str, bool], dict[str, Any]] = {}
    for is_positive, events in ((True, taken), (False, others)):
        for _, duration_s, label in events:
            empty = {"label": label, "positive": is_positive, "of": noun, "count": 0, "duration_s": 0.0}
            row = rows.setdefault((label, is_positive), empty)
            row["count"], row["duration_s"] = row["count"] + 1, round(row["duration_s"] + duration_s, 6)
    return sorted(rows.values(), key=lambda row: (not row["positive"], -row["count"], row["label"]))


def tally_sentences(rows: Collection[dict[str, Any]]) -> list[str]:
    """Return a sentence on the labels of a `tally` that were taken, and one on those that were not."""
    sentences = []
    for is_positive, title in ((True, "Labels taken as positive"), (False, "Labels not taken")):
        parts = [
            f"{row['label']} ({counted(row['count'], row['of'])}, {row['duration_s']:,.6g} s)"
            for row in rows
            if row["positive"] == is_positive
        ]
        if parts:
            sentences.append(f"{title}: {some_of(parts, _MOST_LABELS)}.")
    return sentences


def reading_summary(rows: Collection[dict[str, Any]], channels: Sequence[str], sample_rate_hz: float) -> list[str]:
    """Return the sentences of a `tally`, and one on the channels and the rate in use."""
    return [*tally_sentences(rows), f"Channels in use, at {sample_rate_hz:g} Hz: {some_of(channels, _MOST_LABELS)}."]


def _targets(labels: set[str], wanted: str | None) -> tuple[str, set[str]]:
    others = sorted(label for label in labels if not names_background(label))
    seizures, listing = {label for label in others if names_seizure(label)}, some_of(others, _MOST_LABELS)
    if wanted is not None and labels == {UNNAMED}:
        return wanted, labels
    if wanted is not None:
        targets = set[str]()
        for part in check_names("data.positive", [wanted] if wanted in labels else wanted.split("+")):
            matching = {label for label in labels if label.casefold() == part.casefold()}
            if asks_for_seizures(part):
                matching |= seizures
            if not matching:
                raise UserError(f"data.positive={part} is no event's label. Give one of {listing}.")
            targets |= matching
        return wanted, targets
    if seizures or len({label.casefold() for label in others}) == 1:
        return "seizure" if seizures else others[0], seizures or set(others)
    if marks_of(Event(0, 0, label) for label in others):
        raise UserError(f"the events are HFOs, such as {some_of(others)}. Add data.task=hfo, or give data.positive.")
    if others:
        raise UserError(
            f"no event is called a seizure. Give data.positive=LABEL, one of {listing}. "
            "If every row is a seizure, give data.columns.label=none."
        )
    only = f", only {some_of(sorted(labels))}" if labels else ""
    raise UserError(f"the data has no event to detect{only}. Add recordings that have some, or give data.positive.")
