"""Lists of seizures in lines of "key: value", as in the Siena corpus and in CHB-MIT's summaries."""

import re
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.column_roles import DURATION, END, ONSET, VAGUE, time_role
from hwtrain.recordings.tables.headings import heading_of
from hwtrain.recordings.tables.table import Table, table_of
from hwtrain.recordings.tables.values import DAY_S, is_value
from hwtrain.recordings.tables.workbooks import Row
from hwtrain.recordings.typos import with_zeros
from hwtrain.utils.notes import note

_FILE, _BEGAN, _ENDED = "File", "Recording start", "Recording end"
_HEADINGS = {_FILE: _FILE, ONSET: "Seizure start", END: "Seizure end", DURATION: "Seizure duration"}
_HEADINGS |= {_BEGAN: _BEGAN, _ENDED: _ENDED}
_OF_THE_FILE = {
    _FILE: r"(edf |eeg )?(file|recording)( name)?",
    _BEGAN: r"(registration|recording|file) start( time)?",
    _ENDED: r"(registration|recording|file) (end|stop)( time)?",
}
_LINE = re.compile(r"[\s\"]*([^\W\d][^:=\t,;]{0,40}?)\s*[:=][\s,;]*(.*?)[\s\",;]*")
_TITLE = re.compile(r"(?im)^\W*seizure\s*(?:n\w*\W*|#\s*)?[0-9]+[\s\":,;]*?$")
_SEIZURE_TIME = re.compile(r"(?im)^\W*seizure[ _0-9]*(?:start|onset|begin)[ _a-z]*[:=][ \t,;]*[0-9]")
_ANY_TIME = re.compile(r"(?im)^\W*(?:start|onset)[ _a-z]*[:=][ \t,;]*[0-9]")
_ROW = re.compile(r"(?m)^[ \t]*[-+]?[0-9][0-9.:eE+-]*([,;\t ]+[-+]?[0-9]|(\n[ \t]*[-+]?[0-9][0-9.eE+-]*){3})")
_CLOCK = re.compile(r"(?<![0-9])([0-2]? ?[0-9]) ?[.:] ?([0-5][0-9]) ?[.:] ?([0-5][0-9])(?![0-9])")


def is_seizure_list(text: str) -> bool:
    """Return whether a text is such a list. A signal or a table may have such lines too, above its rows."""
    has_times = _SEIZURE_TIME.search(text) or (_ANY_TIME.search(text) and _TITLE.search(text))
    return bool(has_times) and not _ROW.search(text)


def seizure_list(path: Path, text: str) -> Table:
    """Return the list as a table with a row for each seizure. A file's name and times hold until the next file."""
    files: dict[str, dict[str, str]] = {"": {}}
    seizures: list[tuple[int, dict[str, str], dict[str, str]]] = []
    file, unread = files[""], []
    for number, line in enumerate(text.split("\n"), 1):
        role = _role(match[1]) if (match := _LINE.fullmatch(line[:300])) else None
        if match is None or role is None:
            unread += [number] if _CLOCK.search(line[:300]) else []
        elif role == _FILE:
            file = files.setdefault(match[2], {_FILE: match[2]})
        elif role in (_BEGAN, _ENDED):
            file[role] = _time(path, match[2], role)
        else:
            if role == ONSET or not seizures or role in seizures[-1][2]:
                seizures.append((number, file, {}))
            seizures[-1][2][role] = _time(path, match[2], role)
    if (titles := len(_TITLE.findall(text))) > len(seizures):
        raise UserError(
            f"{path} numbers {titles} seizures, but has the times of {len(seizures)}. "
            "Give each the lines 'Seizure start time: ...' and 'Seizure end time: ...'."
        )
    for number, _, own in seizures:
        if not own.get(ONSET) or not (own.get(END) or own.get(DURATION)):
            raise UserError(f"{path}, line {number}: a seizure lacks its start or its end. Add the line for it.")
    roles = [role for role in _HEADINGS if any(role in file | own for _, file, own in seizures)]
    rows: list[Row] = [
        (line, [*((file | own).get(role, "") for role in roles), "seizure"]) for line, file, own in seizures
    ]
    table = table_of(path, [*(_HEADINGS[role] for role in roles), "label"], rows)
    for number in unread:
        table.skip(number, "has a time of no known kind")
    return table


def mended_name(name: str) -> str:
    """Return a file's name without the slips that Siena's lists have: the letter O for a zero, and a lost number."""
    return with_zeros(re.sub(r"[-_](?=\.\w+$|$)", "", name))


def _role(key: str) -> str | None:
    heading = heading_of(re.sub("[0-9]+", " ", key))
    words = " ".join(heading.words)
    if of_file := next((role for role, pattern in _OF_THE_FILE.items() if re.fullmatch(pattern, words)), None):
        return of_file
    role, rank = time_role(heading) or (None, VAGUE)
    return None if rank else role


def _time(path: Path, value: str, role: str) -> str:
    """Return a line's time in a usual form. Of two, take the earlier start or the later end, so that none is lost."""
    if is_value(value) or not (found := _CLOCK.findall(value)):
        return value
    clocks_s = [3600 * int(hours.replace(" ", "")) + 60 * int(minutes) + int(rest) for hours, minutes, rest in found]
    pick = max if role in (END, _ENDED) else min
    chosen_s = pick(clocks_s, key=lambda clock_s: (clock_s - clocks_s[0] + DAY_S / 2) % DAY_S)
    if len(found) > 1:
        note(path.name, "has two times in a line, of which the earlier start and the later end were taken")
    return f"{chosen_s // 3600:02}:{chosen_s // 60 % 60:02}:{chosen_s % 60:02}"
