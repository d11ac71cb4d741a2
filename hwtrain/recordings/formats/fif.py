"""FIF, the format of MNE and of Neuromag's systems, as a file or as a `Raw` in memory."""

import math
from datetime import timedelta
from pathlib import Path
from typing import Any

from hwtrain.recordings.formats.fif_outline import fif_outline
from hwtrain.recordings.formats.mne_source import SKIP, MneSource, subject_of
from hwtrain.recordings.source import Hints, NoSignalError


class FifSource(MneSource):
    """A continuous recording in a FIF file, with the further files of one that was split."""

    kind = "FIF"

    def _open(self, readers: Any) -> Any:
        raw = self._load(readers)
        if any(not projector["active"] for projector in raw.info["projs"]):
            self.notes.append("has projectors, such as an average reference, which were not applied")
        if (began := raw.info["meas_date"]) is not None:
            self.start = began.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
        self.subject = subject_of(raw.info)
        return raw

    def _load(self, readers: Any) -> Any:
        outline = fif_outline(self.path)
        if outline.is_damaged:  # MNE would follow tags that point back for ever
            raise ValueError("its tags are not those of a whole FIF file")
        if not outline.is_continuous:
            raise NoSignalError(
                f"{self.path} holds no continuous recording, but something such as epochs, an average or ICA "
                "components. Give the raw file."
            )
        raw = readers.read_raw_fif(self.path, allow_maxshield="yes", on_split_missing="raise", verbose="error")
        if outline.continues_another:
            self.notes.append("continues another file, whose samples were not read")
        return raw


class RawSource(FifSource):
    """MNE's `Raw` in memory, which is read as the FIF file that it would be saved as."""

    kind = "MNE's Raw"

    def __init__(self, name: str, raw: Any) -> None:
        self._given = raw
        super().__init__(Path(name), Hints())

    def _load(self, readers: Any) -> Any:
        """Return the `Raw`. If every skip fills whole buffers, MNE saves none, and the file begins after the first."""
        raw, marks, rate_hz = self._given, self._given.annotations, self._given.info["sfreq"]
        skips = [
            [round((onset_s + time_s - raw.first_time) * rate_hz) for time_s in (0, duration_s)]
            for onset_s, duration_s, label in zip(marks.onset, marks.duration, marks.description, strict=True)
            if label.casefold().startswith(SKIP)
        ]
        buffer, first = math.ceil(raw.buffer_size_sec * rate_hz), 0
        if all(edge % buffer == 0 or edge == raw.n_times for skip in skips for edge in skip):
            for begin, end in skips:
                first = max(first, end) if begin <= first else first
        return raw.copy().crop(first / rate_hz, verbose="error") if 0 < first < raw.n_times else raw
