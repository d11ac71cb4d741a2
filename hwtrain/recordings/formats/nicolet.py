"""Nicolet recordings, exported as a `.data` file of samples beside a `.head` file."""

from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.formats.mne_source import MneSource
from hwtrain.recordings.text import read_text

_SAMPLE_BYTES = 2  # MNE assumes it, whatever the header says


class NicoletSource(MneSource):
    """A Nicolet export. It has no place for marks."""

    kind = "Nicolet"

    def _open(self, readers: Any) -> Any:
        lines = read_text(self.path.with_suffix(".head")).splitlines()
        header = dict(line.partition("=")[::2] for line in lines)
        if int(header.get("sample_bytes", _SAMPLE_BYTES)) != _SAMPLE_BYTES:
            raise UserError(f"{self.path} has samples of other than 16 bits, which cannot be read. Export it as EDF.")
        raw = readers.read_raw_nicolet(self.path, "eeg", verbose="error")
        if int(header.get("num_channels", len(raw.ch_names))) != len(raw.ch_names):
            raise ValueError(f"its header claims {header['num_channels']} channels, but names {len(raw.ch_names)}")
        if (surplus := self.path.stat().st_size - int(raw.n_times) * len(raw.ch_names) * _SAMPLE_BYTES) > 0:
            self.notes.append(f"has {surplus:,} surplus bytes, which were not read")
        self.start = raw.info["meas_date"].replace(tzinfo=None)
        return raw
