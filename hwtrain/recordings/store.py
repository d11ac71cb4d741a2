"""A corpus's prepared signal: in memory while it is small, and else in a scratch file that deletes itself."""

import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import NoRoomError
from hwtrain.utils.files import cache_folder, free_bytes, naming_full_disk

IN_MEMORY_BYTES = 1 << 26


class Store:
    """A growing list of frames, each of one float32 for each channel.

    It is read by copying and not memory-mapped, since mapped pages would count as the process's memory.
    """

    def __init__(self, channels: int, expected_frames: int = 0) -> None:
        self.channels, self.frames = channels, 0
        self._file = scratch_file(4 * channels * expected_frames)
        weakref.finalize(self, self._file.close)

    @property
    def size_bytes(self) -> int:
        """The size of all frames."""
        return 4 * self.channels * self.frames

    def append(self, frames: NDArray[np.float32]) -> None:
        """Add frames of (..., channels) at the end."""
        self._file.seek(self.size_bytes)
        self._file.write(np.ascontiguousarray(frames, "<f4").tobytes())
        self.frames += frames.size // self.channels

    def read(self, starts: NDArray[np.int64], length: int) -> NDArray[np.float32]:
        """Return the windows of `length` frames that begin at `starts`, as (windows, channels, length)."""
        firsts = np.flatnonzero(np.diff(starts, prepend=-length - 1) != length)  # adjacent windows share one read
        parts = []
        for start, count in zip(starts[firsts].tolist(), np.diff(firsts, append=len(starts)).tolist(), strict=True):
            self._file.seek(4 * self.channels * start)
            parts.append(self._file.read(4 * self.channels * length * count))
        frames = np.frombuffer(b"".join(parts), "<f4").reshape(len(starts), length, self.channels)
        return frames.transpose(0, 2, 1).copy()


class SomeChannels(Store):
    """A view of some channels of another store, for reading."""

    def __init__(self, store: Store, indices: list[int]) -> None:
        self.channels, self.frames, self._store, self._indices = len(indices), store.frames, store, indices

    def read(self, starts: NDArray[np.int64], length: int) -> NDArray[np.float32]:
        return np.ascontiguousarray(self._store.read(starts, length)[:, self._indices])


class _ScratchFile(tempfile.SpooledTemporaryFile[bytes]):
    """A temporary file whose error for a full disk names its folder. The system's error names none."""

    def __init__(self, folder: Path) -> None:
        super().__init__(IN_MEMORY_BYTES, dir=str(folder))
        self._folder = folder

    def rollover(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        super().rollover()

    def write(self, content: Any) -> int:
        with naming_full_disk(self._folder):
            written = super().write(content)
            self.flush()  # or else the error would come from a later read
        return written

    def close(self) -> None:
        with suppress(OSError):  # what could not be written is not needed
            super().close()


def scratch_file(expected_bytes: int) -> IO[bytes]:
    """Return a temporary file that stays in memory while it is small.

    A larger one lies in the user's cache, since the system's temporary folder is often memory.
    """
    folder = cache_folder("scratch")
    if expected_bytes > IN_MEMORY_BYTES and expected_bytes > (free := free_bytes(folder)):
        raise NoRoomError(
            f"the data needs {expected_bytes / 1e9:.1f} GB of scratch space, but {folder} has {free / 1e9:.1f} GB. "
            "Use less data, or set XDG_CACHE_HOME to a larger disk."
        )
    return _ScratchFile(folder)
