"""Finding channels that were recorded at the same time and saved in separate files, from their correlation."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.cluster.hierarchy import DisjointSet

from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Samples
from hwtrain.recordings.windowing.overlaps import MOST_FAILURES

_SAMPLES, _FEWEST_SAMPLES, _HIGHEST_RATE_HZ = 4096, 128, 256.0
_SETTLING_S = 120.0  # a long recording may begin with a calibration signal that all files share
_MAX_LAG = 44  # in samples at half the rate; Bonn's channels were cut up to a quarter of a second apart
_SIGMAS = 6.5  # the correlation that counts as significant; no two Bonn files from different people exceed 5.6
# A correlation this weak shows only if two files are compared. To keep the time linear, a file is compared with so
# many of the next ones at every lag, and with so many at lag 0.
_NEIGHBOURS, _NEIGHBOURS_AT_LAG_0 = 512, 16_384
_ROWS_AT_ONCE = 128
# Two files share only a rhythm if this share of their correlation returns after some period, in samples.
_PERIODIC, _SHORTEST_PERIOD, _LONGEST_PERIOD = 0.45, 8, 256
_IDENTICAL, _LASTING_SIGMAS = 0.7, 4.0  # a correlation this high that later is under 4 sigmas is a calibration signal


def simultaneous_pairs(files: Sequence[Signal]) -> list[tuple[int, int]]:
    """Return enough pairs of simultaneous files to link each group of them."""
    rate_hz = min(_HIGHEST_RATE_HZ, *(file.source.sample_rate_hz for file in files))
    signals = [Signal(file.source, file.derivations, rate_hz) for file in files]
    excerpts = [_excerpt(each, _first_sample(each), _SAMPLES) for each in signals]
    lags = max(1, min(_MAX_LAG, max(map(len, excerpts)) // 8))
    pairs, groups, failures = [], DisjointSet(range(len(files))), Counter[int]()
    for one, other in _correlated(excerpts, lags):
        if groups.connected(one, other) or min(failures[one], failures[other]) >= MOST_FAILURES:
            continue
        if _share_activity((signals[one], signals[other]), (excerpts[one], excerpts[other]), lags):
            groups.merge(one, other)
            pairs.append((one, other))
        else:
            failures.update([one, other])
    return pairs


def _first_sample(file: Signal) -> int:
    settling = round(_SETTLING_S * file.sample_rate_hz)
    return settling if file.samples(0) > 2 * settling else 0


def _excerpt(file: Signal, first: int, most: int) -> Samples:
    """Return a whitened excerpt of the first channel that is not flat."""
    if file.samples(0) < _FEWEST_SAMPLES:
        return np.zeros(1)
    channels = np.nan_to_num(file.read(0, first, min(file.samples(0), first + most)), posinf=0, neginf=0)
    return _whitened(np.asarray(channels[(np.ptp(channels, axis=1) > 0).argmax()], np.float64))


def _whitened(samples: Samples) -> Samples:
    """Return the lower half of the spectrum as a whitened, clipped signal, so no rhythm, hum or spike dominates."""
    if not np.ptp(samples):
        return np.zeros(1)
    spectrum = np.fft.rfft((samples - samples.mean()) / samples.std() * signal.windows.tukey(len(samples), 0.1))
    spectrum /= np.sqrt(ndimage.convolve1d(np.abs(spectrum) ** 2, np.ones(9)) + 1e-20)
    white = np.fft.irfft(spectrum[: len(samples) // 4 + 1])
    clipped = white.clip(*(2 * np.median(np.abs(white)) * np.array([-1, 1])))
    return np.asarray((clipped - clipped.mean()) / max(clipped.std(), 1e-20))


def _correlated(excerpts: Sequence[Samples], lags: int) -> list[list[int]]:
    """Return the pairs of excerpts that are significantly correlated at some small lag, the strongest first."""
    rows = torch.nn.utils.rnn.pad_sequence([torch.from_numpy(each).float() for each in excerpts], batch_first=True)
    lengths, pairs, strengths = torch.tensor([len(each) for each in excerpts]), [], []
    for begin in range(0, len(rows), _ROWS_AT_ONCE):
        block, others = rows[begin : begin + _ROWS_AT_ONCE], rows[begin : begin + _NEIGHBOURS_AT_LAG_0]
        highest, near = (block @ others.T).abs(), others[: _ROWS_AT_ONCE + _NEIGHBOURS]
        for lag in range(1, lags):
            products = (block[:, lag:] @ near[:, :-lag].T).abs().maximum((block[:, :-lag] @ near[:, lag:].T).abs())
            highest[:, : len(near)] = highest[:, : len(near)].maximum(products)
        shorter = lengths[begin : begin + len(block), None].minimum(lengths[begin : begin + len(others)])
        sigmas = (highest / shorter.sqrt()).triu(1)
        pairs.append(begin + (sigmas > _SIGMAS).nonzero())
        strengths.append(sigmas[sigmas > _SIGMAS])
    return list(torch.cat(pairs)[torch.cat(strengths).argsort(descending=True, stable=True)].tolist())


def _share_activity(files: tuple[Signal, Signal], excerpts: tuple[Samples, Samples], lags: int) -> bool:
    """Return whether two excerpts are correlated by more than a rhythm, or a calibration signal that ends."""
    sums = signal.correlate(*excerpts, method="fft")
    offsets = signal.correlation_lags(*map(len, excerpts))
    peak, shorter = int((np.abs(sums) * (np.abs(offsets) < lags)).argmax()), min(map(len, excerpts))
    lag, periods = int(offsets[peak]), np.arange(_SHORTEST_PERIOD, min(_LONGEST_PERIOD, shorter // 2))
    repeats = sums.take([peak - periods, peak + periods], mode="clip").mean(axis=0) / (1 - periods / shorter)
    if (repeats / sums[peak]).max(initial=0) > _PERIODIC:
        return False
    if max(abs(part.mean()) for part in np.array_split(_products(*excerpts, lag), 8)) < _IDENTICAL:
        return True
    common = min(file.samples(0) for file in files)
    most = min(_SAMPLES, max(common // 4, _FEWEST_SAMPLES))
    one, other = (_excerpt(file, common - most, most) for file in files)
    products = _products(one, other, lag)
    return bool(abs(products.sum()) > _LASTING_SIGMAS * np.sqrt(len(products)))


def _products(one: Samples, other: Samples, lag: int) -> NDArray[np.float64]:
    one, other = one[max(lag, 0) :], other[max(-lag, 0) :]
    return one[: len(other)] * other[: len(one)]
