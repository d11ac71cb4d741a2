"""Recordings that are not independent of each other, and so must share a fold."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windowing.plan import Plan

Numbers = NDArray[np.int64]

_SAMPLES, _FEWEST_SAMPLES, _HIGHEST_RATE_HZ = 4096, 128, 256.0
_SETTLING_S = 120.0  # a long recording may begin with a calibration signal that all files share
_MAX_LAG = 44  # in samples at half the rate; Bonn's channels were cut up to a quarter of a second apart
_SIGMAS = 6.5  # the correlation that counts as significant; no two Bonn files from different people exceed 5.6
_PRODUCTS = 4e11  # the most multiplications; with thousands of recordings, fewer lags are tried
_ROWS_AT_ONCE = 1024


class Relatives(NamedTuple):
    """Two groupings of the recordings. Each gives every recording a number, and related ones have the same.

    Attributes:
        simultaneous: Channels that were recorded at the same time, as their signals show.
        namesakes: Segments of different classes with one name, such as `ictal/a.edf` and `postictal/a.edf`.
    """

    simultaneous: Numbers
    namesakes: Numbers


def find_relatives(plan: Plan, recordings: Sequence[Recording], classes: Sequence[str]) -> Relatives:
    """Return the groups of related recordings. They do not depend on the model's window or rate."""
    files = _numbered(r.name if r.channel is None else r.name.removesuffix(f" {r.channel}") for r in recordings)
    rate_hz = min(_HIGHEST_RATE_HZ, *(recording.source.sample_rate_hz for recording in recordings))
    firsts = [recordings[number] for number in np.unique(files, return_index=True)[1]]
    # Files on a timeline follow each other.
    excerpts = [np.zeros(1) if first.timeline else _excerpt(plan.signals[first], rate_hz) for first in firsts]
    names = _numbered(_name_without_class(recording, classes) for recording in recordings)
    return Relatives(_correlated(excerpts)[files], names)


def joined(*groupings: Numbers) -> Numbers:
    """Return the union of these groupings: two items share a group if any grouping links them."""
    count = len(groupings[0])
    firsts = [np.unique(groups, return_index=True, return_inverse=True)[1:] for groups in groupings]
    leaders = np.concatenate([first[group] for first, group in firsts])
    return _components(np.tile(np.arange(count), len(groupings)), leaders, count)


def _numbered(names: Iterable[str]) -> Numbers:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def _components(firsts: Numbers, seconds: Numbers, count: int) -> Numbers:
    links = coo_array((np.ones(len(firsts)), (firsts, seconds)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def _name_without_class(recording: Recording, classes: Sequence[str]) -> str:
    """Return the path without its class's folder, and without that folder's name where the file repeats it."""
    *folders, file = recording.name.casefold().split("/")
    name = "" if recording.label is None else classes[recording.label].casefold()
    if (folder := next((folder for folder in folders if folder in (name, *name.split("+"))), None)) is None:
        return f"\0{recording.name}"
    folders.remove(folder)
    stem = file.rpartition(".")[0] or file
    rest = re.sub(r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", folder))), "", stem, count=1).strip("_-. ")
    # What is left of Z001 and S001 is only a running number.
    return "/".join([*folders, rest if re.search(r"[^\W\d_]", rest) else stem])


def _excerpt(chosen: Signal, rate_hz: float) -> NDArray[np.float64]:
    """Return an excerpt of the first channel that is not flat."""
    resampled = Signal(chosen.source, chosen.derivations, rate_hz)
    length, settling = resampled.samples(0), round(_SETTLING_S * rate_hz)
    if length < _FEWEST_SAMPLES:
        return np.zeros(1)
    first = settling if length > 2 * settling else 0
    channels = np.nan_to_num(resampled.read(0, first, min(length, first + _SAMPLES)), posinf=0, neginf=0)
    return np.asarray(channels[(np.ptp(channels, axis=1) > 0).argmax()], np.float64)


def _whitened(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the lower half of the spectrum as a whitened, clipped signal, so no rhythm, hum or spike dominates."""
    if not np.ptp(samples):
        return np.zeros(1)
    spectrum = np.fft.rfft((samples - samples.mean()) / samples.std() * signal.windows.tukey(len(samples), 0.1))
    spectrum /= np.sqrt(ndimage.convolve1d(np.abs(spectrum) ** 2, np.ones(9)) + 1e-20)
    white = np.fft.irfft(spectrum[: len(samples) // 4 + 1])
    clipped = white.clip(*(2 * np.median(np.abs(white)) * np.array([-1, 1])))
    return np.asarray((clipped - clipped.mean()) / max(clipped.std(), 1e-20))


def _correlated(excerpts: Sequence[NDArray[np.float64]]) -> Numbers:
    """Return groups of the excerpts that are significantly correlated at some small lag."""
    whitened = [torch.from_numpy(_whitened(excerpt)).float() for excerpt in excerpts]
    rows = torch.nn.utils.rnn.pad_sequence(whitened, batch_first=True)
    lengths = torch.tensor([len(row) for row in whitened])
    lags = max(1, min(_MAX_LAG, rows.shape[1] // 8, int(_PRODUCTS / (rows.numel() * len(rows)))))
    links: list[Tensor] = []
    for begin in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(begin, begin + _ROWS_AT_ONCE)
        highest = torch.zeros(len(rows[block]), len(rows))
        for lag in range(lags):
            highest = highest.maximum((rows[block, lag:] @ rows[:, : rows.shape[1] - lag].T).abs())
        is_significant = highest > _SIGMAS * lengths[block, None].minimum(lengths).sqrt()
        links.append(is_significant.nonzero() + torch.tensor([begin, 0]))
    firsts, seconds = torch.cat(links).T.numpy()
    return _components(firsts, seconds, len(rows))
