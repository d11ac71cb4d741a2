"""FIF, the format of MNE and of Neuromag's systems."""

from datetime import timedelta
from typing import Any

from hwtrain.recordings.formats.fif_outline import fif_outline
from hwtrain.recordings.formats.mne_source import MneSource
from hwtrain.recordings.source import NoSignalError


class FifSource(MneSource):
    """A continuous recording in a FIF file, with the further files of one that was split."""

    kind = "FIF"

    def _open(self, readers: Any) -> Any:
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
        if any(not projector["active"] for projector in raw.info["projs"]):
            self.notes.append("has projectors, such as an average reference, which were not applied")
        if (began := raw.info["meas_date"]) is not None:
            self.start = began.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
        return raw
