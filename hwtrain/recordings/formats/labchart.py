"""LabChart's text export: a header of `Key=` lines before each block of samples, and comments after a row's numbers."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats.preamble import rate_in
from hwtrain.recordings.formats.time_stamps import Times, steps_of
from hwtrain.recordings.source import volts_per
from hwtrain.recordings.tables.rows import cells_of
from hwtrain.recordings.tables.values import DAY_S, number_in

TIME = "time (s)"
SETTING = re.compile(
    r'"?(Interval|ExcelDateTime|TimeFormat|DateFormat|ChannelTitle|Range|UnitName|TopValue|BottomValue)="?(?=[\t,; ]|$)'
)

_COMMENT = re.compile(r'(?:^|[\t,; ])"?#(?:\*|[0-9]+(?= ))')  # on all channels, or on the one with this number
_COMMENT_ON_ALL = re.compile(r"\t#\*")
_LAST_DAY = 1e6  # of Excel's calendar, which begins in 1900
_NO_UNIT = ("", "*")
_ONE_BLOCK = "Export its blocks as separate files."


class Header(NamedTuple):
    """What the header of a block states."""

    titles: list[str]
    units: list[str]  # empty for a channel that has none
    rate_hz: float | None
    began_s: float | None  # on the calendar
    times_restart: bool  # its times count from the start of the block

    def headings(self, width: int) -> list[str]:
        """Return the headings of `width` columns. The export may put a date and a time before the channels."""
        names = [f"{title} ({unit})" if unit else title for title, unit in zip(self.titles, self.units, strict=True)]
        return self._columns(["date", TIME], names, width)

    def column_units(self, width: int) -> list[str]:
        """Return the unit of each of `width` columns."""
        return self._columns(["", ""], self.units, width)

    def _columns(self, leading: list[str], of_channels: list[str], width: int) -> list[str]:
        return [*leading[max(2 + len(self.titles) - width, 0) :], *of_channels, *[""] * width][:width]


class Block(NamedTuple):
    """Samples that were recorded without a stop."""

    first: int  # the index of its first sample in the file
    time_s: float  # of that sample, as the file gives it
    header: Header


def is_labchart(lines: Sequence[str]) -> bool:
    """Return whether a file's first lines hold LabChart's header."""
    return any((match := SETTING.match(line)) and match[1] == "ChannelTitle" for line in lines)


def split_comments(line: str, has_header: bool) -> tuple[str, list[str]]:
    """Return a row without its comments, and those. In a file without the header, only `#*` can be told from a text."""
    if not has_header and not _COMMENT_ON_ALL.search(line):
        return line, []
    row, *comments = _COMMENT.split(line)
    return row, [comment.strip(' \t\0,;"') or "comment" for comment in comments]


def read_header(lines: Sequence[str], separator: str) -> Header:
    """Return what a block's `Key=` lines state. A converted channel's unit is its `UnitName`, another's its range's."""
    rows = [cells_of(line, "\t" if "\t" in line else separator) for line in lines]
    values = {row[0].removesuffix("="): row[1:] for row in rows}
    titles = values.get("ChannelTitle", [])
    titles = titles[: max((index + 1 for index, title in enumerate(titles) if title), default=0)]
    ranges = [re.sub(r"^[^A-Za-z%\x80-\uffff]*(?:[eE][+-]?[0-9]+)?\s*", "", cell) for cell in values.get("Range", ())]
    stated = zip_longest(titles, values.get("UnitName", ()), ranges, fillvalue="")
    units = [of_range if unit in _NO_UNIT else unit for _, unit, of_range in stated][: len(titles)]
    days = number_in("".join(values.get("ExcelDateTime", ())[:1]))
    rate_hz = next(filter(None, (rate_in(line) for line in lines if "Interval=" in line)), None)
    times_restart = "block" in "".join(values.get("TimeFormat", ["block"])).casefold()
    return Header(titles, units, rate_hz, DAY_S * days if days and 0 < days < _LAST_DAY else None, times_restart)


def blocks_of(headers: Mapping[int, Header], times: Times | None, samples: int) -> list[Block]:
    """Return a file's blocks, given its headers by their first samples. One also begins where the time goes back."""
    firsts = {*headers}
    if times and headers:
        for first, steps in steps_of(times, samples):
            firsts.update((first + np.flatnonzero(steps < 0)).tolist())
    blocks: list[Block] = []
    for first in sorted(firsts):
        time_s = float(times.read(first, first + 1)[0]) if times else 0.0
        header = headers[first] if first in headers else blocks[-1].header
        blocks.append(Block(first, time_s if abs(time_s) < DAY_S * _LAST_DAY else 0.0, header))
    return blocks


def check_blocks(path: Path, blocks: Sequence[Block]) -> None:
    """Require that all blocks have the channels and the rate of the first. Their voltage ranges may differ."""
    first = blocks[0].header
    for number, (_, _, header) in enumerate(blocks, 1):
        if header.rate_hz != first.rate_hz:
            raise UserError(f"{path} has another sampling interval in block {number} than in its first. {_ONE_BLOCK}")
        if header.titles != first.titles or any(
            unit and other and unit != other and not (volts_per(unit) and volts_per(other))
            for unit, other in zip(header.units, first.units, strict=True)
        ):
            raise UserError(f"{path} has other channels or units in block {number} than in its first. {_ONE_BLOCK}")


def pauses(blocks: Sequence[Block], rate_hz: float) -> dict[int, int]:
    """Return the number of samples that are missing before each block after the first. Without dates it is 0."""

    def clock_s(block: Block) -> float:
        if not block.header.times_restart:
            return block.time_s
        return (block.header.began_s or 0.0) + block.time_s

    return {
        block.first: max(round((clock_s(block) - clock_s(before)) * rate_hz) - (block.first - before.first), 0)
        for before, block in pairwise(blocks)
    }
