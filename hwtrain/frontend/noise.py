"""Noise that depends only on the chip and the window, so that a window gets the same score in any batch."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from hwtrain.chips import Chip

_PRIME = 2**31 - 1  # products of two numbers below it fit 64 bits
_MIN_TABLE_SIZE = 1 << 21


class WindowNoise:
    """A source of standard normal noise on some chips. Each `name` gives an independent stream.

    Noise is read from one long table of draws. The chip, the channel and a checksum of the window's samples select
    the start. So the noise is the same in any batch, in `detect` and on any device, and costs no more than a copy.
    """

    def __init__(self, chips: Sequence[Chip], name: str) -> None:
        self._keys = torch.tensor(
            [np.random.default_rng(chip.stream_seed(name)).integers(1, _PRIME, 3).tolist() for chip in chips]
        )

    def draw(self, signals_v: Tensor, count: int) -> Tensor:
        """Return `count` draws for each of (windows, channels, samples), as (chips, windows, channels, count)."""
        checksums = signals_v.detach().float().contiguous().view(torch.int32).sum(dim=-1, dtype=torch.long) % _PRIME
        channels = torch.arange(signals_v.shape[1], device=signals_v.device)
        window_key, channel_key, chip_key = self._keys.to(signals_v.device).T[..., None, None]
        segments = _table(max(_MIN_TABLE_SIZE, 8 * count), signals_v.device).unfold(0, count, 1)
        starts = (checksums * window_key + channels * channel_key + chip_key) % _PRIME % len(segments)
        return segments[starts].to(signals_v.dtype)


@lru_cache(maxsize=4)
def _table(draws: int, device: torch.device) -> Tensor:
    return torch.from_numpy(np.random.default_rng(0).standard_normal(draws, dtype=np.float32)).to(device)
