"""A corpus's prepared signal: in memory while it is small, and else in a scratch file that deletes itself."""

import shutil
import tempfile
import weakref
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.utils.files import cache_folder

IN_MEMORY_BYTES = 1 << 26


class Store:
    """A growing list of frames, each of one float32 for each channel.

    It is read by copying and not memory-mapped, since mapped pages would count as the process's memory.
    """

    def __init__(self, channels: int, expected_frames: int = 0) -> None:
        self.channels, self.frames = channels, 0
        self._file = scratch_file(4 * channels * expected_frames)
        weakref.finalize(self, self._file.close)

    def append(self, frames: NDArray[np.float32]) -> None:
        """Add frames of (..., channels) at the end."""
        self._file.seek(4 * self.channels * self.frames)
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


def scratch_file(expected_bytes: int) -> IO[bytes]:
    """Return a temporary file that stays in memory while it is small.

    A larger one lies in the user's cache, since the system's temporary folder is often memory.
    """
    folder = cache_folder("scratch")
    with suppress(OSError):  # small data needs no folder
        folder.mkdir(parents=True, exist_ok=True)
    if expected_bytes > IN_MEMORY_BYTES and expected_bytes > (free := shutil.disk_usage(folder).free):
        raise UserError(
            f"the data needs {expected_bytes / 1e9:.1f} GB of scratch space, but {folder} has {free / 1e9:.1f} GB. "
            "Use less data, or set XDG_CACHE_HOME to a larger disk."
        )
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, dir=str(folder))
