"""The spread of band-pass filters between chips."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip, mismatched
from hwtrain.frontend.hardware import FrontEnd

_HIGHEST_SHARE = 0.49  # the highest edge after the spread, as a share of the sampling rate


class Bands(NamedTuple):
    """The edges of some band-pass filters, and the factors on their gains."""

    low_hz: Tensor
    high_hz: Tensor
    gain: Tensor


def filter_streams(front_end: FrontEnd) -> set[Hashable]:
    """Return a label for the random streams of the front end's filters, for `PhysicalLayer.streams`."""
    return {Bands} if front_end.filter_faults else set()


def draw_bands(
    front_end: FrontEnd,
    chip: Chip | None,
    low_hz: Tensor,
    high_hz: Tensor,
    sample_rate_hz: float,
    copies: Sequence[int] = (),
    mismatch: float = 0.0,
) -> Bands:
    """Return a chip's filters, with gradients for the designed edges. Without a chip they are as designed.

    The edges are given as (bands,). Those returned, and the gains, broadcast against (*copies, bands), where `copies`
    is the shape of sets of filters with draws of their own, such as (channels,). `mismatch` is a further spread of both
    the centre and the width, beside those of `front_end`.
    """
    ones = torch.ones_like(low_hz)
    gain = mismatched(ones, front_end.band_gain_sigma, chip, "band gain", copies)
    if chip is None or not (mismatch or front_end.centre_sigma or front_end.width_sigma):
        return Bands(low_hz, high_hz, gain)
    centre_hz = mismatched((low_hz * high_hz).sqrt(), mismatch, chip, "centre", copies)
    centre_hz = centre_hz * mismatched(ones, front_end.centre_sigma, chip, "band centre", copies)
    half_hz = mismatched((high_hz - low_hz) / 2, mismatch, chip, "width", copies)
    half_hz = half_hz * mismatched(ones, front_end.width_sigma, chip, "band width", copies)
    high_hz = (half_hz + torch.hypot(half_hz, centre_hz)).clamp(max=_HIGHEST_SHARE * sample_rate_hz)
    return Bands(torch.minimum(torch.hypot(half_hz, centre_hz) - half_hz, 0.95 * high_hz), high_hz, gain)
