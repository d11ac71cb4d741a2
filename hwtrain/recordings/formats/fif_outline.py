"""What a FIF file holds, read from its tags without importing MNE."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

_TAG = struct.Struct(">4i")  # its kind, its type, the size of its content, and the place of the next
_FILE_ID, _BLOCK_START, _BLOCK_END, _REFERENCE_ROLE, _SAMPLES = 100, 104, 105, 115, 300
_CONTINUOUS_BLOCKS = (102, 112, 119)
_PREVIOUS_FILE = 1
_NO_NEXT = -1


class FifOutline(NamedTuple):
    """What a FIF file holds."""

    is_continuous: bool = False  # unlike files of epochs, averages, ICA components and head models
    continues_another: bool = False
    is_damaged: bool = False


def fif_outline(path: Path, *, whole: bool = True) -> FifOutline:
    """Return what a FIF file holds. Unless it is to be checked `whole`, it is read only up to its samples."""
    continues = is_continuous = False
    depth = tags = 0
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            while tag := file.read(_TAG.size):
                kind, _, size, following = _TAG.unpack(tag)
                if size < 0 or 0 < following < file.tell() or (not tags and kind != _FILE_ID):
                    return FifOutline(is_continuous, continues, is_damaged=True)
                end = file.tell() + size
                value = int.from_bytes(file.read(min(size, 4)), "big")
                continues |= (kind, value) == (_REFERENCE_ROLE, _PREVIOUS_FILE)
                is_continuous |= kind == _BLOCK_START and value in _CONTINUOUS_BLOCKS
                depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
                tags += 1
                if following == _NO_NEXT or (kind == _SAMPLES and not whole):
                    return FifOutline(is_continuous, continues)
                file.seek(following if following > 0 else end)
    except (OSError, EOFError, zlib.error, struct.error):
        return FifOutline(is_continuous, continues, is_damaged=True)
    return FifOutline(is_continuous, continues, is_damaged=depth != 0 or not is_continuous)
