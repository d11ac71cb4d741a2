"""What a FIF file holds, told from its tags without importing MNE."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

_TAG = struct.Struct(">4i")  # its kind, its type, the size of its content, and the place of the next
_FILE_ID, _BLOCK_START, _BLOCK_END, _REFERENCE_ROLE, _SAMPLES = 100, 104, 105, 115, 300
_CONTINUOUS_BLOCKS = (102, 112, 119)
_PREVIOUS_FILE = 1


class FifOutline(NamedTuple):
    """What a FIF file holds. Of a damaged one, neither is true."""

    continues_another: bool = False
    holds_no_recording: bool = False  # as do files of epochs, averages, ICA components and head models


def fif_outline(path: Path) -> FifOutline:
    """Return what a FIF file holds. It is read only as far as its first samples."""
    continues = is_continuous = False
    depth = blocks = 0
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            if _TAG.unpack(file.read(_TAG.size))[0] != _FILE_ID:
                return FifOutline()
            file.seek(0)
            while tag := file.read(_TAG.size):
                kind, _, size, following = _TAG.unpack(tag)
                if size < 0 or 0 < following < file.tell() or (kind == _SAMPLES and is_continuous):
                    return FifOutline(continues)
                following = following if following > 0 else file.tell() + size
                value = int.from_bytes(file.read(min(size, 4)), "big")
                continues |= (kind, value) == (_REFERENCE_ROLE, _PREVIOUS_FILE)
                is_continuous |= kind == _BLOCK_START and value in _CONTINUOUS_BLOCKS
                depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
                blocks += kind == _BLOCK_START
                file.seek(following)
    except (OSError, EOFError, zlib.error, struct.error):
        return FifOutline()
    return FifOutline(continues, blocks > 0 and depth == 0 and not is_continuous)
