"""Counter-based read noise: it is computed from keys, so every kernel and the backward pass get the same draws.

Each read has a key, and so has each column of each block. The draw for a column in a read is a hash of their sum. Keys
are 32-bit words in int32, whose arithmetic wraps round.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

# The odd factors of Chris Wellons's "lowbias32" hash, and 2^32 over the golden ratio.
FIRST_FACTOR, SECOND_FACTOR, GOLDEN = 0x7FEB352D, 0x846CA68B - 2**32, 0x9E3779B9 - 2**32
FRACTION_BITS = 23  # of a uniform draw, which float32 then holds exactly


class Noise(NamedTuple):
    """The noise of some reads of one layer."""

    sigma: float  # of a cell's conductance, as a share of it
    read_keys: Tensor  # (batch, positions)
    column_keys: Tensor  # (2, groups, blocks, pairs)

    def draws(self, dtype: torch.dtype) -> Tensor:
        """Return the standard normal draws, as (2, groups, blocks, batch x positions, pairs)."""
        word = mixed(self.read_keys.reshape(-1, 1) + self.column_keys.unsqueeze(-2))
        radius, angle = _uniform(word, dtype), _uniform(mixed(word + GOLDEN), dtype)
        return radius.log_().mul_(-2).sqrt_().mul_(angle.mul_(math.pi).cos_())  # Box and Muller's transform


@dataclass
class ReadCount:
    """A layer's stream of read noise: a seed and the number of reads so far. It does not depend on the batch size."""

    seed: int
    reads: int = 0

    @classmethod
    def fresh(cls) -> "ReadCount":
        """Return a new random stream. Like dropout, it follows `torch.manual_seed`."""
        return cls(int(torch.randint(2**62, (), device="cpu")))

    def advance(self, sigma: float, batch: int, positions: int, g: Tensor, height: int) -> Noise:
        """Return the noise of the next batch x positions reads of g, which is (2, groups, rows, pairs)."""
        _, groups, rows, pairs = g.shape
        columns, low, high = (2, groups, math.ceil(rows / height), pairs), self.seed, self.seed >> 32
        read_keys = _keys(low + self.reads, high, batch * positions, g.device).view(batch, positions)
        self.reads += batch * positions
        return Noise(sigma, read_keys, _keys(high, ~low, math.prod(columns), g.device).view(columns))


def mixed(word: Tensor) -> Tensor:
    """Return a one-to-one hash of each word."""
    word = (word ^ _shifted(word, 16)).mul_(FIRST_FACTOR)
    word = word.bitwise_xor_(_shifted(word, 15)).mul_(SECOND_FACTOR)
    return word.bitwise_xor_(_shifted(word, 16))


def _keys(first: int, salt: int, count: int, device: torch.device) -> Tensor:
    return mixed(mixed(torch.arange(count, dtype=torch.int32, device=device) + _wrapped(first)) + _wrapped(salt))


def _wrapped(number: int) -> int:
    return (number + 2**31) % 2**32 - 2**31


def _shifted(word: Tensor, bits: int) -> Tensor:
    """Return the word shifted right with zeros coming in, as for an unsigned word."""
    return (word >> bits).bitwise_and_((1 << (32 - bits)) - 1)


def _uniform(word: Tensor, dtype: torch.dtype) -> Tensor:
    """Return the word's highest bits as a number strictly between 0 and 1."""
    return _shifted(word, 32 - FRACTION_BITS).to(dtype).add_(0.5).mul_(2.0**-FRACTION_BITS)
