"""BrainVision. MNE reads binary samples, through a clean copy of the header. Samples in text are parsed here."""

import configparser
import re
import tempfile
from array import array
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.formats.companions import folder_of
from hwtrain.recordings.formats.last_line import LastLine
from hwtrain.recordings.formats.libraries import reading
from hwtrain.recordings.source import Channel, ContinuousPart, Hints, Samples, Source, volts_per
from hwtrain.recordings.text import read_lines, read_text
from hwtrain.utils.files import stamp

_NEW_SEGMENT = "new segment"


class BrainVisionSource(Source):
    """A BrainVision recording: its `.vhdr` header, with the samples and any markers beside it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        try:
            header = _sections(path)
            common = header["common infos"]
            if (data := self._beside(common.get("datafile", ""), (".eeg", ".dat"))) is None:
                raise UserError(f"{path} needs {common.get('datafile') or 'its .eeg file'} beside it. Put it there.")
            self._data = data
            self.files.append(data)
            count, listed = int(common["numberofchannels"]), header["channel infos"]
            if count != len(listed):
                raise UserError(f"{path} claims {count:,} channels, but lists {len(listed)}. Mend the header.")
            entries = [[*listed[f"ch{number}"].split(","), "", "", ""] for number in range(1, count + 1)]
            resolutions = [entry[2].strip() or "1" for entry in entries]
            common["samplinginterval"] = common["samplinginterval"].replace(",", ".")
            if common.get("dataformat", "").upper() == "ASCII":
                self._text: _TextSamples | None = _text_samples(data, header, [entry[0] for entry in entries])
                rate_hz, samples = 1e6 / float(common["samplinginterval"]), self._text.matrix().shape[1]
                self.notes += (cuts := self._text.parsed()[1])
                self.cut_short = bool(cuts)
                gains = [float(resolution) for resolution in resolutions]
            else:
                self._text, self._raw, gains = None, self._open(header, resolutions), [1.0] * count
                rate_hz, samples = float(self._raw.info["sfreq"]), int(self._raw.n_times)
        except UserError:
            raise
        except (KeyError, ValueError, RuntimeError, ArithmeticError, configparser.Error) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
            raise UserError(f"{path} is not a usable BrainVision header: {cause}. Export it again.") from error
        if not samples or not rate_hz > 0:
            raise UserError(f"{self._data} holds no samples, or {path.name} no valid rate. Get them again.")
        claimed = int(re.sub(r"\D", "", common.get("datapoints", "")) or 0)
        if self._text and self._text.is_vectorized and 0 < claimed < samples:
            raise UserError(
                f"{data} has {samples:,} values on a line, not {claimed:,}. Mend SkipColumns in {path.name}."
            )
        if samples < claimed:
            if common.get("dataorientation", "").upper() == "VECTORIZED":
                raise UserError(f"{self._data} is cut short: it has {samples:,} of {claimed:,} samples. Get it again.")
            self.cut_short = True
            self.notes.append(f"is cut short: it holds {samples:,} of the {claimed:,} samples that its header claims")
        scales = [volts_per(entry[3].strip() or "uV") for entry in entries]  # microvolts are the format's default
        self._volts = [gain * (scale or hints.volts) for gain, scale in zip(gains, scales, strict=True)]
        self.channels = [
            Channel(entry[0].replace(r"\1", ",").strip(), rate_hz, "" if scale else f"in {entry[3]}")
            for entry, scale in zip(entries, scales, strict=True)
        ]
        self._first_samples, self.parts = [0], [ContinuousPart(0.0, samples / rate_hz)]
        if markers := self._beside(common.get("markerfile", ""), (".vmrk",)):
            try:
                self._read_markers(markers, rate_hz, samples)
            except (ValueError, configparser.Error) as error:
                raise UserError(f"{markers} has a marker that cannot be read. Export it again.") from error

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        offset = self._first_samples[part]
        if self._text:
            samples = self._text.matrix()[list(channels), offset + first : offset + last]
        else:
            with reading(self._data, "BrainVision"):
                samples = self._raw.get_data(list(channels), offset + first, offset + last, verbose="error")
        samples *= [[self._volts[channel]] for channel in channels]
        return samples

    def _beside(self, name: str, suffixes: Sequence[str]) -> Path | None:
        """Return the file with the header's own name and one of these suffixes, or else the one that it names."""
        # Its own name first: a copied header can still name another recording's file.
        return next(iter(folder_of(self.path).named(*(self.path.stem + suffix for suffix in suffixes), name)), None)

    def _open(self, header: dict[str, dict[str, str]], resolutions: list[str]) -> Any:
        import mne  # slow, and only needed here

        common = header["common infos"] | {"codepage": "UTF-8", "markerfile": "", "datafile": ""}
        sections = {
            "Common Infos": common,
            "Binary Infos": header.get("binary infos", {}),
            "Channel Infos": {f"Ch{k}": f"{k},,{resolution},V" for k, resolution in enumerate(resolutions, 1)},
        }
        if sections["Binary Infos"].get("usebigendianorder", "").upper() == "YES":
            raise ValueError("its samples are big-endian")
        lines = ["Brain Vision Data Exchange Header File Version 1.0"]
        for name, entries in sections.items():
            lines += [f"[{name}]", *(f"{key}={value}" for key, value in entries.items())]
        with tempfile.TemporaryDirectory() as folder:
            (clean := Path(folder, "clean.vhdr")).write_text("\n".join(lines), encoding="utf-8")
            return mne.io.read_raw_brainvision(clean, overrides={"data_fname": self._data.absolute()}, verbose="error")

    def _read_markers(self, path: Path, rate_hz: float, samples: int) -> None:
        """Read the markers and the pauses. After a pause, a recording continues with a dated `New Segment`."""
        entries = [[*line.split(","), "", "", ""] for line in _sections(path).get("marker infos", {}).values()]
        dated = {
            int(entry[2]) - 1: datetime.strptime(entry[5].strip(), "%Y%m%d%H%M%S%f")
            for entry in entries
            if entry[0].casefold() == _NEW_SEGMENT and entry[5].strip().strip("0") and 0 < int(entry[2]) <= samples
        }
        if (start := dated.get(0)) is not None:
            self.start, self._first_samples, self.parts = start, sorted(dated), []
            for first, last in zip(self._first_samples, [*self._first_samples[1:], samples], strict=True):
                onset_s = max((dated[first] - start).total_seconds(), self.duration_s if self.parts else 0.0)
                self.parts = [*self.parts, ContinuousPart(onset_s, (last - first) / rate_hz)]
        marks = []
        for kind, description, position, size, *_ in entries:
            if kind.casefold() != _NEW_SEGMENT:
                sample, length = int(position) - 1, int(size or 1)
                part = max(sum(first <= sample for first in self._first_samples) - 1, 0)
                onset_s = self.parts[part].onset_s + (sample - self._first_samples[part]) / rate_hz
                label = (description or kind).replace(r"\1", ",")
                marks.append(Event(onset_s, length / rate_hz if length > 1 else 0.0, label))
        self.annotations = paired(marks) or None  # every export has a marker file, so an empty one labels nothing


def _sections(path: Path) -> dict[str, dict[str, str]]:
    """Return the sections of a header, with names and keys in lower case, and without the free text at its end."""
    text = re.split(r"(?im)^\s*\[Comment\]", read_text(path))[0]
    lines = [line.strip() for line in text[max(text.find("\n["), 0) :].split("\n")]
    parser = configparser.ConfigParser(interpolation=None, strict=False, delimiters="=", allow_no_value=True)
    parser.read_string("\n".join(lines))
    return {name.casefold(): {key: value or "" for key, value in parser[name].items()} for name in parser.sections()}


class _TextSamples(NamedTuple):
    """A text file of samples, and its layout as the header gives it."""

    path: Path
    names: tuple[str, ...]
    is_vectorized: bool  # a line for each channel, not for each sample
    has_decimal_comma: bool
    skipped_lines: int
    skipped_columns: int

    def matrix(self) -> Samples:
        """Return the numbers in the file, as (channels, samples)."""
        return self.parsed()[0]

    def parsed(self) -> tuple[Samples, list[str]]:
        """Return the matrix, and the notes on a last line that is cut."""
        return _parsed(self, stamp(self.path))


def _text_samples(path: Path, header: dict[str, dict[str, str]], names: Sequence[str]) -> _TextSamples:
    layout = header.get("ascii infos", {})
    return _TextSamples(
        path,
        tuple(name.strip() for name in names),
        header["common infos"].get("dataorientation", "").upper() == "VECTORIZED",
        layout.get("decimalsymbol", ".") not in (".", ""),
        max(int(layout.get("skiplines") or 0), 0),
        max(int(layout.get("skipcolumns") or 0), 0),
    )


@lru_cache(maxsize=1)  # a corpus is read a file at a time, and only that file stays in memory
def _parsed(layout: _TextSamples, _stamp: object) -> tuple[Samples, list[str]]:
    values, rows, width = array("d"), 0, 0 if layout.is_vectorized else len(layout.names)
    lines = islice(enumerate(read_lines(layout.path, ends=True), 1), layout.skipped_lines, None)
    last = LastLine(partial(_cells, layout._replace(skipped_columns=0), row=0))
    for number, line in last.of_channels(lines, "nan") if layout.is_vectorized else last.of_samples(lines):
        if not line.strip():
            continue
        cells = _cells(layout, line, rows)
        width = width or len(cells)
        try:
            if len(cells) != width:
                raise ValueError(f"it has {len(cells):,} values, not {width:,}")
            values.extend(map(float, cells))
        except ValueError as error:
            raise UserError(
                f"{layout.path}, line {number}: {str(error)[:80]}. "
                "Mend it, or SkipLines, SkipColumns or DecimalSymbol in its header."
            ) from error
        rows += 1
    if layout.is_vectorized and rows != len(layout.names):
        raise UserError(f"{layout.path} has {rows:,} lines for {len(layout.names)} channels. Export it again.")
    matrix = np.frombuffer(values, np.float64).reshape(rows, width)
    return matrix if layout.is_vectorized else matrix.T, last.notes


def _cells(layout: _TextSamples, line: str, row: int) -> list[str]:
    skipped, name = layout.skipped_columns, "".join(layout.names[row : row + 1])
    if layout.is_vectorized and skipped and " " in name and line.startswith(name):  # the name is one column
        line, skipped = line.removeprefix(name), skipped - 1
    return line.replace(",", "." if layout.has_decimal_comma else " ").replace(";", " ").split()[skipped:]
