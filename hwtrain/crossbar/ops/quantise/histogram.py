"""A histogram of a signal's magnitudes, so that a range depends on neither the order nor the batching of data."""

import torch
from torch import Tensor

_DROPPED_BITS = 16  # of a float32, which leaves 128 bins for each factor of two
_BINS, _NOT_FINITE = 1 << 15, 0x7F80


class Histogram:
    """The counts of all values that were added, by magnitude. Zeros are exact at any range, and do not count."""

    def __init__(self, like: Tensor) -> None:
        self._counts = like.new_zeros(_BINS, dtype=torch.long)
        self._lowest, self._highest = like.new_zeros((), dtype=torch.float32), like.new_zeros((), dtype=torch.float32)
        self.is_empty = True

    def add(self, x: Tensor) -> None:
        """Count the values."""
        values = x.detach().to(torch.float32).flatten()
        bins = (values.view(torch.int32) >> _DROPPED_BITS).bitwise_and_(_BINS - 1)
        if bins.is_cpu:
            self._counts += bins.bincount(minlength=_BINS)
        else:
            self._counts.index_add_(0, bins, self._counts.new_ones(()).expand(len(bins)))
        lowest, highest = torch.aminmax(values.nan_to_num(0, 0, 0))
        self._lowest, self._highest = torch.minimum(self._lowest, lowest), torch.maximum(self._highest, highest)
        self.is_empty = False

    @property
    def is_signed(self) -> Tensor:
        """Whether any finite value was negative."""
        return self._lowest < 0

    @property
    def has_non_finite(self) -> bool:
        """Whether any value was NaN or infinite."""
        return not self._counts.is_meta and bool(self._counts[_NOT_FINITE:].any())

    def exceeded_by(self, share: float) -> Tensor:
        """Return the magnitude that this share of the finite values lie above, or 0 if there are none."""
        from_the_top = self._counts[1:_NOT_FINITE].flip(0).cumsum(0)
        clipped, largest = (from_the_top[-1].double() * share).long(), torch.maximum(-self._lowest, self._highest)
        upper_bin = _NOT_FINITE - (from_the_top <= clipped).sum()
        middle = ((upper_bin << _DROPPED_BITS) - (1 << _DROPPED_BITS - 1)).to(torch.int32).view(torch.float32)
        return torch.where(clipped > 0, torch.minimum(middle, largest), largest)
