"""Random bits, the Muller C-element that combines them, and the closed form of its mean."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.chips import Chip
from hwtrain.frontend import leaky_integrate
from hwtrain.stochastic.hardware import StochasticHardware


def bayes_rule(probabilities: Tensor) -> Tensor:
    """The product of the p, over that plus the product of the 1 - p. (..., inputs) to (...)."""
    return probabilities.logit().sum(dim=-1).sigmoid()


def switching_rates(log_odds: Tensor, coupling: float = 0.0) -> tuple[Tensor, Tensor]:
    """The logarithms of the chances that a tick's inputs are all 1, and all 0. (..., inputs) to (...) twice.

    Their difference is the log-odds of the C-element's mean. It forgets its state at their sum times the bit rate.
    """

    def agreeing(each: Tensor) -> Tensor:
        apart, together = each.sum(dim=-1), each.amin(dim=-1)
        if coupling in (0, 1):
            return together if coupling else apart
        return torch.logaddexp(apart + math.log1p(-coupling), together + math.log(coupling))

    return agreeing(functional.logsigmoid(log_odds)), agreeing(functional.logsigmoid(-log_odds))


def c_element(bits: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """It follows its inputs when they agree, and else holds. Flags of (..., inputs, time) to (..., time).

    Returns the output and the state that continues it, which starts low.
    """
    ones = some = bits[..., 0, :]
    for each in bits.unbind(dim=-2)[1:]:
        ones, some = ones & each, some | each
    output = _held(ones, ones | ~some, state)
    return output, output[..., -1]


def low_pass(bits: Tensor, block: int, tau_ticks: float, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """A first-order filter's level after each whole block of bits, and the state that continues it."""
    weights = (-torch.arange(block - 1, -1, -1, dtype=torch.float32, device=bits.device) / tau_ticks).softmax(dim=0)
    means = (bits.unflatten(-1, (-1, block)) * weights).sum(dim=-1)
    return leaky_integrate(means, means.new_full((), tau_ticks), block, state)


class BitSources:
    """The random sources of some chips. Each chip's numbers go on from call to call, so pieces equal one pass."""

    def __init__(self, hardware: StochasticHardware, chips: Sequence[Chip]) -> None:
        self.hardware = hardware
        names = ("bits", "coupling", "memory")
        self._generators = {name: [np.random.default_rng(each.stream_seed(name)) for each in chips] for name in names}
        self._last: Tensor | None = None

    def draw(self, probabilities: Tensor, ticks: int = 1) -> Tensor:
        """(chips, ..., inputs, steps) to flags of (chips, ..., inputs, steps x ticks)."""
        shape = *probabilities.shape[1:-1], probabilities.shape[-1] * ticks
        numbers = self._uniform("bits", shape, probabilities)
        if coupling := self.hardware.source_coupling:
            shared = self._uniform("coupling", (*shape[:-2], 1, shape[-1]), probabilities) < coupling
            numbers = torch.where(shared, numbers[..., :1, :], numbers)
        bits = (torch.unflatten(numbers, -1, (-1, ticks)) < probabilities[..., None]).flatten(-2)
        if memory := self.hardware.source_memory:
            fresh = self._uniform("memory", shape, probabilities) >= memory
            bits = _held(bits, fresh, bits[..., 0] if self._last is None else self._last)
            self._last = bits[..., -1]
        return bits

    def _uniform(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        draws = np.empty((len(self._generators[name]), shape[-1], *shape[:-1]), np.float32)
        for generator, row in zip(self._generators[name], draws, strict=True):
            generator.random(dtype=np.float32, out=row)
        return torch.from_numpy(draws).to(like.device).movedim(1, -1)


def _held(values: Tensor, fresh: Tensor, before: Tensor | None) -> Tensor:
    """At each time, the last fresh value. It rides in the lowest bit of its own time."""
    times = torch.arange(2, 2 * values.shape[-1] + 2, 2, device=values.device)
    stamped = ((times + values) * fresh).contiguous()
    if before is not None:
        stamped[..., 0] = torch.maximum(stamped[..., 0], before.long())
    return (stamped.cummax(dim=-1).values & 1).bool()
