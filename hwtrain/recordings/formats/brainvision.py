"""BrainVision. MNE reads binary samples, through a clean copy of the header."""

import configparser
import re
import tempfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.formats.brainvision_text import TextSamples
from hwtrain.recordings.formats.companions import folder_of
from hwtrain.recordings.formats.libraries import reading
from hwtrain.recordings.source import Channel, ContinuousPart, Hints, Samples, Source, volts_per
from hwtrain.recordings.text import read_text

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
            count, listed = int(common["numberofchannels"]), header["channel infos"]
            if count != len(listed):
                raise UserError(f"{path} claims {count:,} channels, but lists {len(listed)}. Mend the header.")
            entries = [[*listed[f"ch{number}"].split(","), "", "", ""] for number in range(1, count + 1)]
            resolutions = [entry[2].strip() or "1" for entry in entries]
            if common.get("dataformat", "").upper() == "ASCII":
                self._text: TextSamples | None = TextSamples.described(data, header, [entry[0] for entry in entries])
                rate_hz, samples = (
                    1e6 / float(common["samplinginterval"].replace(",", ".")),
                    self._text.matrix().shape[1],
                )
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

    @property
    def files(self) -> Sequence[Path]:
        """The header and the file of samples."""
        return [self.path, self._data]

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        """Return samples `first` up to `last` of a continuous part, as (channels, samples) in volts."""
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
        common["samplinginterval"] = common["samplinginterval"].replace(",", ".")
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
                marks.append(
                    Event(onset_s, length / rate_hz if length > 1 else 0.0, (description or kind).replace(r"\1", ","))
                )
        self.annotations = paired(marks) or None  # every export has a marker file, so an empty one labels nothing


def _sections(path: Path) -> dict[str, dict[str, str]]:
    """Return the sections of a header, with names and keys in lower case, and without the free text at its end."""
    text = re.split(r"(?im)^\s*\[Comment\]", read_text(path))[0]
    lines = [line.strip() for line in text[max(text.find("\n["), 0) :].split("\n")]
    parser = configparser.ConfigParser(interpolation=None, strict=False, delimiters="=", allow_no_value=True)
    parser.read_string("\n".join(lines))
    return {name.casefold(): {key: value or "" for key, value in parser[name].items()} for name in parser.sections()}
