"""Finding the recording of each row of a table of events."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_table import KEYS_AND_VALUES, EventTable
from hwtrain.recordings.annotations.recording_names import Names, spelling
from hwtrain.recordings.annotations.seizure_lists import mended_name
from hwtrain.recordings.formats.companions import suffix_of
from hwtrain.recordings.formats.opening import READERS
from hwtrain.recordings.meanings import UNNAMED, names_seizure
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.values import is_value
from hwtrain.recordings.tables.workbooks import worksheets
from hwtrain.utils.files import files_below
from hwtrain.utils.notes import note

_MOST_FILES = 100_000  # that are looked through beside a sheet, which may lie in a home folder
_FIRST_ROWS = 20


def find_file_column(table: EventTable, names: Names, choices: Columns) -> None:
    """Set `table.file` to a column whose cells name recordings, whatever its heading is."""

    def matches(column: Column) -> int:
        cells = list(dict.fromkeys(column.given()))[:200]
        is_of_subjects = bool({"subject", "patient", "animal", "rat", "mouse"} & {*column.heading.words})
        named = [cell for cell in cells if not names_seizure(cell) and (is_of_subjects or not is_value(cell))]
        return sum(bool(names.find(cell)) for cell in named) if len(named) == len(cells) else 0

    if not choices.file and table.file is None:
        best = max(table.free, key=matches, default=None)
        table.file = best if best and matches(best) else None


def owners_of_rows(
    table: EventTable, names: Names, folder: str, near: Sequence[str]
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the recording of each row that names one, and the name in each other row.

    An empty cell repeats the cell above. The table lies in `folder`, and `near` are the recordings that it covers.
    """
    assert table.file is not None
    file, owners, lost, above = table.file, {}, {}, ""
    worded = [column for column in table.free if column is not file and not column.holds_times()]
    known: dict[tuple[str, ...], list[str]] = {}
    hints = [""] * len(worded)
    for row, cell in enumerate(file.cells):
        if not is_given(cell) and not is_value(table.roles.onset.cells[row]):
            table.table.skip(file.lines[row], "has no file and no onset")
            continue
        if not is_given(cell) and above:
            note(table.table.name, f"has empty cells under {file.name}, which were read as the cell above")
        elif not is_given(cell):
            raise file.error(row, "names no recording. Fill it in")
        above = cell if is_given(cell) else above
        hints = [column.cells[row] or hint for column, hint in zip(worded, hints, strict=True)]
        if (key := (above, *hints)) not in known:
            found = names.find(above, hints) or (_misspelt(table, above, near) if table.form == KEYS_AND_VALUES else [])
            known[key] = [name for name in found if name.startswith(f"{folder}/")] or found
        if len(matches := known[key]) > 1:
            raise file.error(row, f"could be {matches[0]} or {matches[1]}. Give its path, or a column with its folder")
        if matches:
            owners[row] = matches[0]
        else:  # a file's name that exists is lost for the subject beside it
            lost[row] = (
                f"{above} ({', '.join(hint for hint in hints if hint and not names_seizure(hint))[:40]})"
                if names.find(above)
                else above
            )
    return owners, lost


def labels_by_name(table: EventTable, lost: dict[int, str], topic: str | None = None) -> dict[str, set[str]]:
    """Return the labels of the rows that have these names. Rows without a label take the table's `topic`."""
    labels = dict.fromkeys(lost, UNNAMED)
    with suppress(UserError):  # if its labels are ambiguous, any row may be a seizure
        labels = table.labels() if lost else {}
    unnamed = "seizure" if table.is_of_seizures else topic or UNNAMED
    by_name: dict[str, set[str]] = {name: set() for name in lost.values()}
    for row in lost.keys() & labels.keys():
        by_name[lost[row]].add(unnamed if labels[row] == UNNAMED else labels[row])
    return by_name


def without_files_below(folder: Path, unknown: dict[str, set[str]]) -> dict[str, set[str]]:
    """Return the names that are no recordings below a sheet's own folder, of which the root is only a part."""
    files = []
    with suppress(OSError):
        for path in islice(files_below(folder), _MOST_FILES):
            if suffix_of(path) in READERS:
                files.append(path.relative_to(folder).as_posix())
    names = Names(files)
    return {name: labels for name, labels in unknown.items() if not names.find(name.partition(" (")[0])}


def check_worksheets(path: Path, tables: Sequence[EventTable], names: Names) -> None:
    """Refuse a worksheet that has a recording's name and times, but no header by which it could be read."""
    read = {table.table.title for table in tables}
    for title, rows in worksheets(path, _FIRST_ROWS).items() if read != {""} else ():
        if title not in read and names.find(title) and any(is_value(cell) for _, cells in rows for cell in cells):
            refuse(f"{path.name} (sheet {title})", "has no column named onset or start", "Check its headings")


def _misspelt(table: EventTable, cell: str, near: Sequence[str]) -> list[str]:
    """Return the one recording that a list of seizures means by a name with a slip, or without its last number."""
    start = spelling(mended_name(cell).removesuffix(".edf"))
    stems = {name: spelling(name.rpartition("/")[2].rpartition(".")[0]) for name in near}
    found = [name for name in near if stems[name] == start]
    found = found or [name for name in near if start.endswith(">") and stems[name].startswith(start)]
    if len(found) == 1:
        note(table.table.name, f"names {cell}, which was taken for {found[0]}")
    return found if len(found) == 1 else []
