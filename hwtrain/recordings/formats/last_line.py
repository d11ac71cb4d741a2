"""The last line of a signal in text, which is cut if the recorder or a copy stopped while it was written."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from hwtrain.recordings.tables.values import is_value

Line = tuple[int, str]

_COMPARED = 1000  # numbers before the last; fewer would often lack a length that is rare but in order
_FEWEST_REGULAR, _FEWEST_IRREGULAR = 8, 100  # numbers that show what length is usual
_SPARE_DIGITS = 2  # where lengths vary, a whole number can be this much shorter than all before it
_FRACTION = re.compile(r"[.,].*")
_BEGUN_NUMBER = re.compile(r"[+-]?\.?|[+-]?[0-9.,]+[eE][+-]?|[nN]")


class LastLine:
    """A filter of numbered lines that removes their ends, and what was cut from the last line.

    A line that has its end is never taken for cut, so a short one stays an error.

    Attributes:
        notes: A phrase on what was left out, once the lines have passed.
    """

    def __init__(self, cells_of: Callable[[str], list[str]]) -> None:
        self._cells_of, self.notes = cells_of, list[str]()

    def of_samples(self, lines: Iterable[Line]) -> Iterator[Line]:
        """Yield lines that hold a sample each, without the last if it is cut."""
        above: deque[str] = deque(maxlen=_COMPARED)
        for number, text in lines:
            if text.endswith("\n"):
                above.append(text := text[:-1])
            elif text.endswith("\0") or self._is_cut(text, above):
                self.notes.append("is cut short in its last line, which was left out")
                return
            yield number, text

    def of_channels(self, lines: Iterable[Line], filler: str) -> Iterator[Line]:
        """Yield lines that hold many samples of a channel each, with `filler` in place of a last number that is cut."""
        before = ""
        for number, text in lines:
            bare = text.rstrip("\n\0")
            if not text.endswith("\n") and (cells := self._cells_of(bare)) and cells[-1]:
                others = list(filter(is_value, [*self._cells_of(before), *cells[:-1]][-_COMPARED:]))
                if bare != text or _is_cut_cell(cells[-1], others):
                    self.notes.append("is cut short in its last number, which was left out")
                    bare = bare.rpartition(cells[-1])[0] + filler
            if bare.strip():
                yield number, (before := bare)

    def _is_cut(self, text: str, above: Iterable[str]) -> bool:
        cells, rows = self._cells_of(text), [row for row in map(self._cells_of, above) if row]
        if not cells or not rows:
            return False
        if all(len(row) > len(cells) and (any(row[len(cells) :]) or len(row) > len(cells) + 1) for row in rows):
            return True  # it lacks more than a separator at its end
        return _is_cut_cell(cells[-1], [row[len(cells) - 1] for row in rows if len(row) >= len(cells)])


def _is_cut_cell(cell: str, others: Sequence[str]) -> bool:
    """Return whether the last cell of a file is only the beginning of one like the others."""
    if cell in others:
        return False
    values = list(filter(is_value, others))
    if not values:  # words, such as True and False
        return any(other.startswith(cell) for other in others)
    if _BEGUN_NUMBER.fullmatch(cell) or (cell[0].isdigit() and not is_value(cell)):
        return True
    if not is_value(cell):
        return False
    # With decimals, only what follows the point is of a regular length.
    has_points = all(map(_FRACTION.search, values))
    *lengths, length = (
        len("".join(_FRACTION.findall(text)) if has_points else text.lstrip("+-")) for text in (*values, cell)
    )
    is_regular = min(lengths) == max(lengths)
    if len(values) < (_FEWEST_REGULAR if is_regular else _FEWEST_IRREGULAR):
        return False
    if has_points and length < 2:  # no digit follows the point
        return length < min(lengths)
    return length < min(lengths) - (0 if is_regular else _SPARE_DIGITS) and (is_regular or bool(cell.strip("-0.,")))
