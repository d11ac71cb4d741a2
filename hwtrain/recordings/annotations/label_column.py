"""Which column of a table of events holds the labels, by its heading and by what its cells say."""

from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.column_roles import named_column
from hwtrain.recordings.meanings import (
    UNNAMED,
    denies_seizure,
    is_bare_label,
    mentions_seizure,
    names_other_kind,
    names_seizure,
)
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.headings import Heading
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.values import ANSWERS, is_value
from hwtrain.utils.notes import note, some_of

_USUAL = ("eventtype", "trialtype", "label", "type", "event", "description", "annotation", "class")
_LIKELY = {"value", "label", "labels", "type", "event", "events", "annotation", "annotations", "class", "kind", "tag"}
_LIKELY |= {"marker", "mark", "category", "classification", "code", "text", "desc"}
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "observation", "observations", "info"}
_NEVER = {"file", "subject", "patient", "participant", "animal", "reviewer", "scorer", "rater", "author", "annotator"}
_NEVER |= {"hed", "channel", "channels", "number", "no", "nr", "id", "index", "count"}
_CONFIRMING = {"confirmed", "verified", "valid", "accepted", "keep", "include", "included", "real", "positive"}
_REJECTING = {"rejected", "reject", "exclude", "excluded", "discard", "ignore"}
_GENERIC = {"annotation", "comment", "event", "marker", "mark", "note", "stimulus", "manual", "user", "text"}
_CHOOSE = "Choose one as data.columns.label=HEADING."


class Labels(NamedTuple):
    """The label of each row, with None for a row that a yes/no column says is no event."""

    texts: Sequence[str | None]
    column: Column | None
    flag: Column | None


def names_labels(heading: Heading) -> bool:
    """Return whether a heading is one that labels often have."""
    return heading.key in _USUAL or bool({*heading.words} & (_LIKELY | _REMARKS))


def find_labels(
    table: Table, taken: Sequence[Column | None], choices: Columns, wanted: str | None, is_of_seizures: bool
) -> Labels:
    """Return the rows' labels. `taken` are the onsets and other known columns, and `wanted` is `data.positive`.

    In a table that `is_of_seizures` by its headings, every row is a seizure unless its label negates that.
    """
    free = [column for column in table.columns if column not in taken]
    usual = min((c for c in free if c.heading.key in _USUAL), key=lambda c: _USUAL.index(c.heading.key), default=None)
    sought = {part.casefold() for part in (wanted, *wanted.split("+"))} if wanted else set()
    if choices.label:
        column = named_column(table, choices, "label")
        is_flag = column is not None and _has_answers(column) and not _holds(column, sought)
        column, flag = (usual if usual is not column else None, column) if is_flag else (column, None)
    else:
        column, flag = _choose(
            table, [c for c in free if _may_label(c, table, taken[0])], usual, sought, is_of_seizures
        )
    cells = column.cells if column else [""] * len(table.columns[0].cells)
    texts = [cell.removeprefix("'") if is_given(cell) else UNNAMED for cell in cells]
    if column and (is_of_seizures or mentions_seizure(column.heading.text)) and not _holds(column, sought):
        are_labels = column is usual or any(is_bare_label(cell) and names_seizure(cell) for cell in _distinct(column))
        texts = [_as_seizure(text, is_of_seizures and not are_labels) for text in texts]
    if flag is None:
        return Labels(texts, column, None)
    keeps = [ANSWERS.get(cell.casefold(), False) != _rejects(flag) for cell in flag.cells]
    return Labels([text if keep else None for text, keep in zip(texts, keeps, strict=True)], column, flag)


def _choose(
    table: Table, columns: list[Column], usual: Column | None, sought: set[str], is_of_seizures: bool
) -> tuple[Column | None, Column | None]:
    """Return the column of labels, and a yes/no column that says which rows are events. Either may be None."""
    flags = [column for column in columns if _is_flag(column, sought)]
    worded = [column for column in columns if column not in flags and (column is usual or not _has_answers(column))]
    worded += [column for column in columns if column.heading.key == "value" and column not in worded]
    if usual in flags and not any(map(names_seizure, (cell for column in worded for cell in _distinct(column)))):
        return None, usual
    first: Column | None
    if usual in worded:
        first = usual
    elif is_of_seizures:
        first = next((c for c in worded if any(map(_is_explicit, _distinct(c)))), None)
        first = first or next(
            (column for column in worded if _holds(column, sought) or _has_label_heading(column)), None
        )
    else:
        first = _without_usual_heading(table, worded, sought, bool(flags))
    if first is not None:
        first = _best_of(table, first, [column for column in worded if column is not first], sought)
    filters = [column for column in columns if column is not first and _is_filter(column)]
    if first is None and len(flags) == 1 and all(column in flags or _rejects(column) for column in filters):
        return None, flags[0]
    for rival in filters or (flags if first is None else []):
        if first is not None and _agrees(rival, first):
            continue
        if _rejects(rival):
            return first, rival
        reading = f"by {first.name}" if first else "from every row (data.columns.label=none)"
        raise UserError(
            f"{table.place} could take its events {reading}, or from the rows where {rival.name} says yes. {_CHOOSE}"
        )
    return first, None


def _without_usual_heading(table: Table, columns: list[Column], sought: set[str], has_flag: bool) -> Column | None:
    """Return the column of labels in a table that has none of the usual headings for it.

    A column of remarks counts if its cells are labels, and not if they describe the seizures.
    """
    texts = [column for column in columns if not all(map(is_value, _distinct(column)))]
    label_like = [
        c for c in texts if _holds(c, sought) or any(is_bare_label(x) or mentions_seizure(x) for x in _distinct(c))
    ]
    likely = [column for column in columns if _has_label_heading(column)]
    ranked = sorted(label_like, key=lambda c: (not any(map(_is_plain_seizure, _distinct(c))), c not in likely))
    if (column := next(iter(ranked or likely), None)) is None or (has_flag and column not in likely):
        if texts and not has_flag:
            note(table.name, f"has no labels, so every row is an event; data.columns.label can take {texts[0].name}")
        return None
    cells = _distinct(column)
    is_mixed = any(map(names_seizure, cells)) and any(
        names_other_kind(cell) and len(cell.split()) < 4 for cell in cells
    )
    is_clear = is_mixed or _holds(column, sought) or all(is_bare_label(cell) or names_seizure(cell) for cell in cells)
    if column not in likely and not (is_clear and len(column.given()) == len(column.cells)):
        raise UserError(
            f"{table.place} could have labels in {column.name} ({some_of(cells)}), or an event to detect in every row. "
            f"Choose with data.columns.label={column.name} or data.columns.label=none."
        )
    note(table.name, f"has its labels in the column {column.name}; data.columns.label can change that")
    return column


def _is_explicit(cell: str) -> bool:
    """Return whether a cell says explicitly that its row is a seizure, or that it is not."""
    return is_bare_label(cell) and (names_seizure(cell) or denies_seizure(cell))


def _has_label_heading(column: Column) -> bool:
    if all(map(is_value, _distinct(column))):
        return column.heading.key in ("value", "code", "eventcode")
    return bool({*column.heading.words} & _LIKELY) and not column.counts_rows()


def _as_seizure(text: str, is_sure: bool) -> str:
    """Return the label of a row whose heading says that it is a seizure, as with "clonus" under "Seizure type"."""
    if names_seizure(text) or (denies_seizure(text) if is_sure else names_other_kind(text)):
        return text
    return "seizure" if text == UNNAMED else f"seizure ({text})" if names_seizure(f"seizure ({text})") else text


def _best_of(table: Table, first: Column, others: list[Column], sought: set[str]) -> Column:
    """Return `first`, or another column that says "seizure" in rows where `first` has only "Comment" or a code."""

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
        names_no_seizure = not any(map(names_seizure, _distinct(first)))
        if names_no_seizure and all(
            is_value(cell) or not is_given(cell) or cell.casefold() in _GENERIC for cell in missed
        ):
            note(table.name, f"has its labels in {rival.name}, not {first.name}; data.columns.label can change that")
            return rival
        if not {*rival.heading.words} & _REMARKS or not all(map(names_other_kind, missed)):
            example = next((theirs, mine) for mine, theirs in sorted(pairs) if mine in missed and marks_target(theirs))
            raise UserError(
                f"{table.place} has {example[0]!r} under {rival.name} in a row with {example[1]!r} under {first.name}, "
                f"and either could be the label. {_CHOOSE}"
            )
    return first


def _may_label(column: Column, table: Table, onset: Column | None) -> bool:
    is_index = column in table.columns[: table.columns.index(onset or column)] and column.counts_rows()
    is_other = is_index or bool({*column.heading.words} & _NEVER)
    return bool(column.given()) and (column.heading.key in _USUAL or not is_other)


def _has_answers(column: Column) -> bool:
    return all(cell.casefold() in ANSWERS for cell in _distinct(column))


def _is_flag(column: Column, sought: set[str]) -> bool:
    """Return whether a column says by yes or no which rows are events. Under `trial_type`, 0 and 1 are only codes."""
    words = {*column.heading.words} - {"is", "has", "flag", "present"}
    answers = {ANSWERS.get(cell.casefold()) for cell in _distinct(column)}
    if len(answers) == 3 and names_seizure(" ".join(column.heading.words)) and not column.counts_rows():
        row = next(row for row, cell in enumerate(column.cells) if is_given(cell) and cell.casefold() not in ANSWERS)
        raise UserError(
            f"{column.place} has {column.cells[row]!r} in line {column.lines[row]}, where {column.name} otherwise says "
            "yes or no. Mend that cell, or take every row with data.columns.label=none."
        )
    if None in answers or _holds(column, sought):
        return False
    is_general = len(words) == 1 and words <= {"label", "class", "event", "target", "positive", "y", "truth"}
    return is_general or names_seizure(" ".join(column.heading.words)) or bool(words & sought)


def _is_filter(column: Column) -> bool:
    """Return whether a yes/no column could exclude some rows, as one headed "confirmed" or "artifact" could."""
    words, name = {*column.heading.words}, " ".join(column.heading.words)
    could_exclude = words & (_CONFIRMING | _REJECTING) or names_seizure(name) or names_other_kind(name)
    if not could_exclude or not _has_answers(column):
        return False
    return len({ANSWERS.get(cell.casefold(), False) for cell in column.cells}) > 1


def _rejects(flag: Column) -> bool:
    """Return whether a yes means that the row is no event, as under "exclude" or "artifact"."""
    return bool({*flag.heading.words} & _REJECTING) or denies_seizure(" ".join(flag.heading.words))


def _agrees(flag: Column, labels: Column) -> bool:
    """Return whether a yes/no column excludes no seizure: it repeats the labels, or concerns only other rows."""
    pairs = zip(flag.cells, labels.cells, strict=True)
    answers = {(ANSWERS.get(answer.casefold(), False), names_seizure(label)) for answer, label in pairs}
    name = " ".join(flag.heading.words)
    if names_seizure(name):
        return all(yes == is_seizure for yes, is_seizure in answers)
    return names_other_kind(name) or not {(True, True), (False, True)} <= answers


def _holds(column: Column, sought: set[str]) -> bool:
    return any(cell.casefold() in sought for cell in _distinct(column))


def _is_plain_seizure(cell: str) -> bool:
    return names_seizure(cell) and len(cell.split()) < 4


def _distinct(column: Column) -> list[str]:
    return [cell for cell in dict.fromkeys(column.cells) if is_given(cell)]
