"""Intan's `.rhd` and `.rhs` files, whole or as an `info` file beside files of samples."""

import contextlib
import re
from datetime import datetime
from typing import Any

from hwtrain.recordings.formats.companions import companions, folder_of, head
from hwtrain.recordings.formats.neo_source import NeoSource
from hwtrain.recordings.formats.timeline import SampleRun, runs_of_counter
from hwtrain.recordings.source import Channel

_MAGIC_NUMBERS = {".rhd": bytes.fromhex("022791c6"), ".rhs": bytes.fromhex("ac2791d6")}
_AMPLIFIER = "0"
_TIME_IN_NAME = re.compile(r"_([0-9]{6}_[0-9]{6})$")


class IntanSource(NeoSource):
    """An Intan recording. It has no place for marks, and only its amplifiers' channels are brain signals."""

    kind = "Intan"

    def _open(self, readers: Any) -> Any:
        if head(self.path, 4) != _MAGIC_NUMBERS[self.path.suffix.lower()]:
            raise ValueError("it lacks Intan's magic number")
        return readers.IntanRawIO(self.path, ignore_integrity_checks=True)  # the pauses become gaps

    def _channel(self, reader: Any, entry: Any) -> Channel:
        channel = super()._channel(reader, entry)
        if reader.file_format != "header-attached":  # such files repeat slow channels' samples, unknown to neo
            channel = channel._replace(sample_rate_hz=float(reader._global_info["sampling_rate"]))
        return channel._replace(unfit="" if entry["stream_id"] == _AMPLIFIER else "not from an amplifier")

    def _find_runs(self, reader: Any, segment: int, whole: SampleRun) -> list[SampleRun]:
        counter = reader.get_intan_timestamps()
        if self._main_rate_hz != float(f"{reader._global_info['sampling_rate']:.7g}"):
            return [whole]
        if len(counter) != whole.last:
            raise ValueError(f"it has {len(counter):,} times for {whole.last:,} samples")
        return runs_of_counter(counter, self._main_rate_hz)

    def _complete(self, reader: Any) -> None:
        self.files += companions(self.path, folder_of(self.path))
        name = self.path.absolute().parent.name if self.path.stem == "info" else self.path.stem
        if began := _TIME_IN_NAME.search(name):  # the header has no date
            with contextlib.suppress(ValueError):
                self.start = datetime.strptime(began[1], "%y%m%d_%H%M%S")
