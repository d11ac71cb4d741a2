"""Which column of a table of events holds the labels, by its heading and by what its cells say."""

from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.notes import doubt, note, some_of
from hwtrain.recordings.event_tables.roles import named_column
from hwtrain.recordings.meanings import UNNAMED, mentions_seizure, names_other_kind, names_seizure
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.headings import Heading
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.values import ANSWERS, is_value

_USUAL = ("eventtype", "trialtype", "label", "type", "event", "description", "annotation", "class")
_LIKELY = {"value", "label", "labels", "type", "event", "events", "annotation", "annotations", "class", "kind", "tag"}
_LIKELY |= {"marker", "mark", "category", "classification", "condition", "state", "stage", "code", "text", "desc"}
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "observation", "observations", "info"}
_NEVER = {"file", "subject", "patient", "participant", "animal", "reviewer", "scorer", "rater", "author", "annotator"}
_NEVER |= {"hed", "channel", "channels", "number", "no", "nr", "id", "index", "count"}
_VERDICTS = {"confirmed", "verified", "valid", "accepted", "keep", "include", "included", "real", "positive", "target"}
_VERDICTS |= {"rejected", "reject", "exclude", "excluded", "discard", "ignore"}
_GENERIC = {"annotation", "comment", "event", "marker", "mark", "note", "stimulus", "manual", "user", "text"}
_CHOOSE = "Choose one as data.columns.label=HEADING"


class Labels(NamedTuple):
    """The label of each row, with None for a row that a yes/no column says is no event."""

    texts: Sequence[str | None]
    column: Column | None
    is_usual: bool  # whether any release would have taken these labels, or none at all


def names_labels(heading: Heading) -> bool:
    """Return whether a heading is one that labels often have."""
    return heading.key in _USUAL or bool({*heading.words} & (_LIKELY | _REMARKS))


def find_labels(table: Table, taken: Sequence[Column | None], choices: Columns, wanted: str | None) -> Labels:
    """Return the rows' labels. `taken` are the columns with other roles, and `wanted` is `data.positive`."""
    free = [column for column in table.columns if column not in taken]
    usual = min((c for c in free if c.heading.key in _USUAL), key=lambda c: _USUAL.index(c.heading.key), default=None)
    sought = {part.casefold() for part in (wanted, *wanted.split("+"))} if wanted else set()
    if choices.label:
        column = named_column(table, choices, "label")
    else:
        column = _choose(table, [column for column in free if _may_label(column)], usual, sought)
    if column is None:
        return Labels([UNNAMED] * len(table.columns[0].cells), None, usual is None)
    if _is_flag(column, sought) or (choices.label and _has_answers(column) and not _holds(column, sought)):
        return Labels([UNNAMED if ANSWERS.get(cell.casefold()) else None for cell in column.cells], column, False)
    texts = [cell.removeprefix("'") if is_given(cell) else UNNAMED for cell in column.cells]
    if mentions_seizure(" ".join(column.heading.words)) and not _holds(column, sought):  # "GTC" under "Seizure type"
        texts = [text if _speaks(text) else f"seizure ({text})" if text != UNNAMED else "seizure" for text in texts]
    return Labels(texts, column, column is usual)


def _choose(table: Table, columns: list[Column], usual: Column | None, sought: set[str]) -> Column | None:
    flags = [column for column in columns if _is_flag(column, sought)]
    worded = [column for column in columns if column not in flags]
    if usual in flags and not any(map(names_seizure, (cell for column in worded for cell in _distinct(column)))):
        return usual
    first = usual if usual in worded else _without_usual_heading(table, worded, sought, bool(flags))
    if first is not None:
        first = _against_rivals(table, first, [column for column in worded if column is not first], sought)
    verdicts = [column for column in columns if column is not first and _is_verdict(column)]
    if first is None and len(flags) == 1 and verdicts in ([], flags):
        return flags[0]
    for rival in verdicts or (flags if first is None else []):
        if first is not None and _agrees(rival, first):
            continue
        reading = f"by {first.name}" if first else "from every row (data.columns.label=none)"
        doubt(table.place, f"could take its events {reading}, or from the rows where {rival.name} says yes", _CHOOSE)
        break
    return first


def _without_usual_heading(table: Table, columns: list[Column], sought: set[str], has_flag: bool) -> Column | None:
    texts = [column for column in columns if not all(map(is_value, _distinct(column)))]
    speaking = [column for column in texts if _holds(column, sought) or any(map(_speaks, _distinct(column)))]
    likely = [column for column in columns if {*column.heading.words} & _LIKELY and not column.counts_rows()]
    likely = [column for column in likely if column in texts or column.heading.key in ("value", "code", "eventcode")]
    ranked = sorted(speaking, key=lambda c: (not any(map(_is_plain_seizure, _distinct(c))), c not in likely))
    # A seizure's state or stage describes it, and does not say that the row is something else.
    if (column := next(iter(ranked or likely), None)) is None or (has_flag and column not in likely):
        for column in texts[:1] * (not has_flag):
            note(table.name, f"has no labels, so every row is an event; data.columns.label can take {column.name}")
        return None
    cells = _distinct(column)
    is_complete = len(column.given()) == len(column.cells)
    has_seizure = any(map(_is_plain_seizure, cells)) or _holds(column, sought)
    if column not in likely and not (is_complete and (has_seizure or all(len(cell.split()) < 3 for cell in cells))):
        problem = f"could have labels in {column.name} ({some_of(cells)}), or an event to detect in every row"
        doubt(table.place, problem, f"Choose with data.columns.label={column.name} or data.columns.label=none")
        return None
    note(table.name, f"has its labels in the column {column.name}; data.columns.label can change that")
    return column


def _against_rivals(table: Table, first: Column, others: list[Column], sought: set[str]) -> Column:
    """Another column may say "seizure" where this one only says "Comment", or a code."""

    def marks_target(cell: str) -> bool:
        return cell.casefold() in sought or (
            _is_plain_seizure(cell) and (not sought or any(map(names_seizure, sought)))
        )

    if sought and _holds(first, sought):
        return first
    for rival in others:
        pairs = set(zip(first.cells, rival.cells, strict=True))
        if not (missed := {mine for mine, theirs in pairs if marks_target(theirs) and not names_seizure(mine)}):
            continue
        is_mute = not any(map(names_seizure, _distinct(first)))
        if is_mute and all(is_value(cell) or not is_given(cell) or cell.casefold() in _GENERIC for cell in missed):
            note(table.name, f"has its labels in {rival.name}, not {first.name}; data.columns.label can change that")
            return rival
        if not {*rival.heading.words} & _REMARKS or not all(map(names_other_kind, missed)):
            example = next((theirs, mine) for mine, theirs in sorted(pairs) if mine in missed and marks_target(theirs))
            problem = f"has {example[0]!r} under {rival.name} in a row with {example[1]!r} under {first.name}"
            doubt(table.place, f"{problem}, and either could be the label", _CHOOSE)
            break
    return first


def _may_label(column: Column) -> bool:
    return bool(column.given()) and (column.heading.key in _USUAL or not {*column.heading.words} & _NEVER)


def _has_answers(column: Column) -> bool:
    return all(cell.casefold() in ANSWERS for cell in _distinct(column))


def _is_flag(column: Column, sought: set[str]) -> bool:
    """A yes or no in each row, under a heading for the event itself. Under `trial_type`, 0 and 1 are codes."""
    words = {*column.heading.words} - {"is", "has", "flag", "present"}
    if not _has_answers(column) or _holds(column, sought):
        return False
    is_general = len(words) == 1 and words <= {"label", "class", "event", "target", "positive", "y", "truth"}
    return is_general or names_seizure(" ".join(column.heading.words)) or bool(words & sought)


def _is_verdict(column: Column) -> bool:
    """A yes or no that could set some rows apart, as under "confirmed" or "artifact"."""
    name = " ".join(column.heading.words)
    sets_apart = bool({*column.heading.words} & _VERDICTS) or _speaks(name)
    return (
        sets_apart and _has_answers(column) and len({ANSWERS.get(cell.casefold(), False) for cell in column.cells}) > 1
    )


def _agrees(flag: Column, labels: Column) -> bool:
    """Whether the yes/no column only repeats which rows are seizures, or says something of other rows."""
    pairs = zip(flag.cells, labels.cells, strict=True)
    answers = {(ANSWERS.get(answer.casefold(), False), names_seizure(label)) for answer, label in pairs}
    name = " ".join(flag.heading.words)
    if names_seizure(name):
        return all(yes == is_seizure for yes, is_seizure in answers)
    return names_other_kind(name) or not {(True, True), (False, True)} <= answers


def _holds(column: Column, sought: set[str]) -> bool:
    return any(cell.casefold() in sought for cell in _distinct(column))


def _speaks(cell: str) -> bool:
    return names_seizure(cell) or names_other_kind(cell)


def _is_plain_seizure(cell: str) -> bool:
    return names_seizure(cell) and len(cell.split()) < 4


def _distinct(column: Column) -> list[str]:
    return [cell for cell in dict.fromkeys(column.cells) if is_given(cell)]
