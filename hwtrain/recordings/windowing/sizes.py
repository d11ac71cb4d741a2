"""Finding the recordings and channels whose size shows that they are in another unit than the rest of a corpus."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.checks.plausibility import USUAL_SIZES_V, assumes_unit
from hwtrain.recordings.corruption import quantiles
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Samples
from hwtrain.recordings.windowing.strays import MINORITY, Strays
from hwtrain.utils.notes import some_of

_ODD_IN_CORPUS = 200.0  # units are 1,000 apart, while a seizure's focus may be 100 times another patient's background
_ODD_IN_CLASS = 40.0  # for one channel within one class, where a recording full of seizures may be 20 times the others


class Sized(NamedTuple):
    """The signals of a corpus without what is in another unit."""

    signals: dict[Recording, Signal]
    causes: dict[Recording, str]  # why each of the other recordings is left out
    notes: list[str]


def without_odd_sizes(
    signals: Mapping[Recording, Signal], channels: Sequence[str], sizes_v: Mapping[Recording, Samples]
) -> Sized:
    """Leave out the recordings of an odd size, and make single channels of an odd size flat.

    `sizes_v` is each channel's typical RMS in some of the recordings. It is a `UserError` if much of the corpus is
    odd, or if its usual size is impossible for a brain signal.
    """
    recordings = [recording for recording, row_v in sizes_v.items() if np.isfinite(row_v).any()]
    if not recordings:
        return Sized(dict(signals), {}, [])
    table_v = np.array([sizes_v[recording] for recording in recordings])
    is_odd, usual_v = _odd(table_v, recordings)
    _require_possible(recordings, np.where(is_odd, np.nan, table_v))
    is_always_odd = (is_odd | np.isnan(table_v)).all(axis=0)  # such as a reference electrode, which is nearly zero
    for k in np.flatnonzero(is_always_odd & (table_v > usual_v).any(axis=0)).tolist():
        row = int(np.nanargmax(table_v[:, k]))
        raise UserError(
            f"channel {channels[k]} is far too large in every recording: {_in_uv(table_v[row, k])} RMS in "
            f"{recordings[row].name}, where {_in_uv(usual_v[row, k])} is usual. Correct its unit, or add it to "
            "data.exclude_channels."
        )
    is_whole = 2 * is_odd[:, ~is_always_odd].sum(axis=1) > np.isfinite(table_v[:, ~is_always_odd]).sum(axis=1)
    odd_v, usual_v = (quantiles(np.where(is_odd, each_v, np.nan), 0.5)[0] for each_v in (table_v, usual_v))
    strays = Strays(list(signals))
    cause = "has a size of {} RMS where {} is usual, as if in another unit"
    causes = {recordings[row]: cause.format(_in_uv(odd_v[row]), _in_uv(usual_v[row])) for row in is_whole.nonzero()[0]}
    strays.leave_out(causes, "Save all files in one unit (data.unit is that of the files that state none)")
    kept, places = {recording: signals[recording] for recording in strays.kept}, []
    for row in np.flatnonzero(is_odd.any(axis=1) & ~is_whole).tolist():
        signal, name = signals[recordings[row]], recordings[row].name
        derivations = [() if odd else each for each, odd in zip(signal.derivations, is_odd[row], strict=True)]
        kept[recordings[row]] = Signal(signal.source, derivations, signal.sample_rate_hz)
        for k in np.flatnonzero(is_odd[row]).tolist():
            places.append(f"{channels[k]} in {name} ({_in_uv(table_v[row, k])} RMS)")
    note = (
        f"Some channels are far from the usual size, as if in another unit, and are left out there: {some_of(places)}."
    )
    return Sized(kept, strays.causes, [*strays.notes(), *([note] if places else [])])


def _odd(table_v: Samples, recordings: Sequence[Recording]) -> tuple[NDArray[np.bool_], Samples]:
    """Return which sizes of (recordings, channels) are odd, and the usual size that each was compared with."""
    is_possible = (table_v > USUAL_SIZES_V[0]) & (table_v < USUAL_SIZES_V[1])
    usual_v = np.full_like(table_v, _median(np.where(is_possible, table_v, np.nan) if is_possible.any() else table_v))
    is_odd = _differs(table_v, usual_v, _ODD_IN_CORPUS)
    for label in {recording.label for recording in recordings}:
        # In a corpus of single channels, a column holds different electrodes, which may differ more.
        is_member = np.array([[r.label == label and r.channel is None] for r in recordings])
        peers_v = np.where(is_member & ~is_odd, table_v, np.nan)
        middle_v = quantiles(peers_v.T, 0.5)
        differs = _differs(peers_v, middle_v, _ODD_IN_CLASS)
        differs &= differs.sum(axis=0) <= MINORITY * np.isfinite(peers_v).sum(axis=0)
        is_odd, usual_v = is_odd | differs, np.where(differs, middle_v, usual_v)
    return is_odd, usual_v


def _require_possible(recordings: Sequence[Recording], table_v: Samples) -> None:
    size_v = _median(table_v)
    if USUAL_SIZES_V[0] < size_v < USUAL_SIZES_V[1]:
        return
    example = recordings[int(np.argmax((table_v == size_v).any(axis=1)))]
    remedy = (
        "Give the unit of the numbers as data.unit=V, mV, uV or nV."
        if assumes_unit(example.source)
        else "Scale the signal to the unit that its files state; arrays in Python are in volts (z-scores times 5e-5)."
    )
    low, high = map(_in_uv, USUAL_SIZES_V)
    raise UserError(
        f"the data's typical size is {_in_uv(size_v)} RMS, as in {example.name}, but a brain signal has "
        f"{low} to {high}.\n{remedy}"
    )


def _differs(sizes_v: Samples, usual_v: Samples, factor: float) -> NDArray[np.bool_]:
    return (sizes_v > factor * usual_v) | (sizes_v < usual_v / factor)


def _median(table_v: Samples) -> float:
    return float(quantiles(table_v.reshape(1, -1), 0.5)[0, 0])


def _in_uv(size_v: float) -> str:
    return f"{float(f'{1e6 * size_v:.2g}'):,g} µV"
