"""The eight features of Li et al. 2022, and their cache on disk."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.special import entr

from hwtrain.recordings.signal import Chunk, Signal, Volts
from hwtrain.utils.files import cache_folder, replacing, stamp
from hwtrain.version import __version__

FEATURES = (
    "mean",
    "variance",
    "skewness",
    "kurtosis",
    "coefficient of variation",
    "median absolute deviation",
    "RMS",
    "entropy",
)
_VERSION = 3  # goes up with any change to what is computed


def features_of(signals_v: Volts) -> Volts:
    """Return the `FEATURES` of the amplitude |x|, (..., 8), for (..., samples). A ratio that is undefined is 0."""
    amplitude = np.abs(signals_v, dtype=np.float64)
    mean = amplitude.mean(axis=-1)
    centred = amplitude - mean[..., None]
    squared = centred * centred
    variance = squared.mean(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = [
            mean,
            variance,
            (squared * centred).mean(axis=-1) / variance**1.5,
            (squared * squared).mean(axis=-1) / variance**2 - 3,
            np.sqrt(variance) / mean,
            np.median(np.abs(amplitude - np.median(amplitude, axis=-1, keepdims=True)), axis=-1),
            np.sqrt(variance + mean**2),
            entr(amplitude / amplitude.sum(axis=-1, keepdims=True)).sum(axis=-1) / np.log(2),
        ]
    return np.asarray(np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0), np.float32)


def cached_features(signal: Signal, length: int, settings: object) -> list[Chunk]:
    """Return chunks of (windows, channels, 16): each window's features, then those of the window half a length later.

    They come from the cache unless a file has changed or is read otherwise. `settings` are those that opened it.
    """
    source, files = signal.source, signal.source.files
    if not files or not files[0].is_file():  # a signal from Python
        return list(_computed(signal, length))
    what = _VERSION, files[0].resolve(), settings, signal.derivations, signal.sample_rate_hz, length
    # A file beside the recording may change its rate, its gaps or its scale, which its first samples then show.
    first_v = signal.read(0, 0, min(length, signal.samples(0))).tobytes() if signal.samples(0) else b""
    state = _digest((__version__, [stamp(file) for file in files], source.channels, source.parts, first_v))
    path = cache_folder("features") / f"{_digest(what)}.npz"  # a changed file replaces its own entry
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return _load(path, state)
    chunks = list(_computed(signal, length))
    if chunks:
        fields = dict(zip(Chunk._fields, zip(*chunks, strict=True), strict=True))
        parts = np.repeat(fields.pop("part"), [len(chunk.onsets_s) for chunk in chunks])
        arrays = {name: np.concatenate(parts) for name, parts in fields.items()}
        with suppress(OSError), replacing(path, shared=True) as draft, draft.open("wb") as file:  # it is only a cache
            np.savez(file, allow_pickle=False, state=state, part=parts, **arrays)
    return chunks


def _computed(signal: Signal, length: int) -> Iterator[Chunk]:
    half, waiting = length // 2, None

    def finished(chunk: Chunk, following_v: Volts) -> Chunk:
        later_v = np.concatenate([chunk.signals_v[1:], following_v])
        shifted_v = np.concatenate([chunk.signals_v[..., half:], later_v[..., :half]], axis=-1)
        return chunk._replace(signals_v=np.concatenate([features_of(chunk.signals_v), features_of(shifted_v)], axis=-1))

    # The last window before a gap has no successor, so its shifted features are never used.
    for chunk in signal.chunks(length):
        if waiting is not None:
            yield finished(waiting, chunk.signals_v[:1] if chunk.part == waiting.part else 0 * chunk.signals_v[:1])
        waiting = chunk
    if waiting is not None:
        yield finished(waiting, 0 * waiting.signals_v[:1])


def _load(path: Path, state: str) -> list[Chunk]:
    with path.open("rb") as file, np.load(file) as saved:
        if saved["state"] != state:
            raise KeyError(state)
        parts, *arrays = (saved[name] for name in Chunk._fields)
    return [Chunk(int(part), *(array[parts == part] for array in arrays)) for part in np.unique(parts)]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]
