"""Random bits, the Muller C-element that combines them, and the closed form of its mean."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.chips import Chip, as_chips
from hwtrain.errors import UserError
from hwtrain.frontend import leaky_integrate
from hwtrain.stochastic.hardware import StochasticHardware


def bayes_rule(probabilities: Tensor) -> Tensor:
    """Return prod p / (prod p + prod (1 - p)), the mean output of a C-element with independent inputs.

    This is the naive Bayes posterior, if the p are the prior and each feature's P(E|V) / (P(E|V) + P(E|not V)) for its
    evidence E and the event V.

    Args:
        probabilities: The p, as (..., inputs).

    Returns:
        The combined probability, as (...).
    """
    return probabilities.logit().sum(dim=-1).sigmoid()


def switching_rates(log_odds: Tensor, coupling: float = 0.0) -> tuple[Tensor, Tensor]:
    """Return the logarithms of the chances that a C-element's inputs are all 1 at a tick, and all 0.

    Their difference is the log-odds of the C-element's mean. The C-element forgets its state at a rate of the sum of
    the two chances times the bit rate.

    Args:
        log_odds: The log-odds that each input is 1, as (..., inputs).
        coupling: The share of ticks at which all sources use one random number.

    Returns:
        The logarithm for all 1 and the logarithm for all 0, each as (...).
    """

    def agreeing(log_chances: Tensor) -> Tensor:
        apart, together = log_chances.sum(dim=-1), log_chances.amin(dim=-1)
        if coupling in (0, 1):
            return together if coupling else apart
        return torch.logaddexp(apart + math.log1p(-coupling), together + math.log(coupling))

    return agreeing(functional.logsigmoid(log_odds)), agreeing(functional.logsigmoid(-log_odds))


def c_element(bits: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return the output of a Muller C-element, which follows its inputs when they all agree and otherwise holds.

    Args:
        bits: The input streams, as booleans of (..., inputs, time).
        state: The output before the first tick, as (...). None is low.

    Returns:
        The output, as booleans of (..., time), and its last value, which is the state.
    """
    ones = some = bits[..., 0, :]
    for stream in bits.unbind(dim=-2)[1:]:
        ones, some = ones & stream, some | stream
    output = _sample_and_hold(ones, ones | ~some, state)
    return output, output[..., -1]


def low_pass(bits: Tensor, block: int, tau_ticks: float, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return a first-order filter's level after each whole block of bits, and the state that continues it."""
    weights = (-torch.arange(block - 1, -1, -1, dtype=torch.float32, device=bits.device) / tau_ticks).softmax(dim=0)
    means = (bits.unflatten(-1, (-1, block)) * weights).sum(dim=-1)
    return leaky_integrate(means, means.new_full((), tau_ticks), block, state)


class BitSources:
    """The random bit sources of some chips, which turn probabilities into bitstreams.

    Each chip's random stream continues from call to call, so drawing in chunks gives the same bits as one pass.

    Args:
        hardware: The design, of which `source_coupling` and `source_memory` apply here.
        chips: The chips or their numbers, or a number n for chips 0 to n - 1. Each has random numbers of its own.
    """

    def __init__(self, hardware: StochasticHardware, chips: int | Sequence[Chip | int]) -> None:
        self.hardware = hardware
        self._generators = {
            name: [np.random.default_rng(chip.stream_seed(name)) for chip in as_chips(chips)]
            for name in ("bits", "coupling", "memory")
        }
        self._last: Tensor | None = None

    def draw(self, probabilities: Tensor, ticks: int = 1) -> Tensor:
        """Return the next bits of every source.

        Args:
            probabilities: The chance of a 1, as (chips, ..., inputs, steps).
            ticks: The number of bits to draw for each step.

        Returns:
            Booleans of (chips, ..., inputs, steps x ticks).
        """
        if not probabilities.is_meta and probabilities.isnan().any():
            raise UserError("a probability is NaN, which no bit can show. Leave out the signals that hold NaN.")
        shape = *probabilities.shape[1:-1], probabilities.shape[-1] * ticks
        numbers = self._uniform("bits", shape, probabilities)
        if coupling := self.hardware.source_coupling:
            shared = self._uniform("coupling", (*shape[:-2], 1, shape[-1]), probabilities) < coupling
            numbers = torch.where(shared, numbers[..., :1, :], numbers)
        bits = (torch.unflatten(numbers, -1, (-1, ticks)) < probabilities[..., None]).flatten(-2)
        if memory := self.hardware.source_memory:
            fresh = self._uniform("memory", shape, probabilities) >= memory
            bits = _sample_and_hold(bits, fresh, bits[..., 0] if self._last is None else self._last)
            self._last = bits[..., -1]
        return bits

    def _uniform(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        draws = np.empty((len(self._generators[name]), shape[-1], *shape[:-1]), np.float32)
        for generator, row in zip(self._generators[name], draws, strict=True):
            generator.random(dtype=np.float32, out=row)
        return torch.from_numpy(draws).to(like.device).movedim(1, -1)


def _sample_and_hold(values: Tensor, fresh: Tensor, before: Tensor | None) -> Tensor:
    """Return at each time the latest boolean value that was `fresh`, or `before` until there is one."""
    # Each fresh value is the lowest bit of twice its time, so a running maximum finds the latest.
    times = torch.arange(2, 2 * values.shape[-1] + 2, 2, device=values.device)
    stamped = ((times + values) * fresh).contiguous()
    if before is not None:
        stamped[..., 0] = torch.maximum(stamped[..., 0], before.long())
    return (stamped.cummax(dim=-1).values & 1).bool()
