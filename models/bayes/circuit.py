"""The Bayesian detector's circuit, from the chosen channels to the last comparator."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.frontend import Amplifiers
from hwtrain.frontend.spread import draw_bands
from hwtrain.stochastic import (
    BitSources,
    LookUpTables,
    StochasticHardware,
    analog_features,
    c_element,
    switching_rates,
    window_features,
)
from hwtrain.stochastic.bitstreams import low_pass
from hwtrain.stochastic.features import last_features
from hwtrain.stochastic.tables import Levels, programmed
from hwtrain.training.continuous import unbroken_parts
from hwtrain.training.corpus import Task

from .bands import in_bands

_STEP_S = 0.01  # the tables are read this often
_RAIL = 1e-4  # how near the filter's level comes to 0 and 1
_VALUES_AT_ONCE = 1 << 20


class Values(NamedTuple):
    """A circuit's parameters with each chip's errors, with the chips as the first dimension."""

    edges: Tensor
    log_odds: Tensor
    tau_s: Tensor  # (chips, pairs)
    prior: Tensor  # (chips, outputs), in log-odds as are the next two
    threshold: Tensor
    bias: Tensor  # (chips, outputs, pairs + 1)
    bands: Tensor  # (chips, 3, pairs): the filters' lower edges, upper edges and gains, if the circuit has any


class Circuit(nn.Module):
    """The trainable circuit: a table for each pair of a feature and a channel, a prior and a threshold."""

    channels: Tensor
    features: Tensor
    bands_hz: Tensor  # (pairs, 2), with zeros for a pair that takes the whole signal

    def __init__(self, task: Task, pairs: int, bins: int, tau_s: float, analog: bool, has_bands: bool = False) -> None:
        super().__init__()
        self.task, self.analog, outputs = task, analog, 1 if len(task.classes) == 2 else len(task.classes)
        self.tables = LookUpTables(pairs, outputs, bins)
        self.log_tau_s = nn.Parameter(torch.full((pairs,), tau_s).log(), requires_grad=analog)
        self.prior, self.threshold = nn.Parameter(torch.zeros(outputs)), nn.Parameter(torch.zeros(outputs))
        for name in ("channels", "features"):
            self.register_buffer(name, torch.zeros(pairs, dtype=torch.long))
        self.has_bands = has_bands
        self.register_buffer("bands_hz", torch.zeros(pairs, 2), persistent=has_bands)

    def values(self, hardware: StochasticHardware, chip: Chip, copies: int = 1) -> Values:
        """Return the circuit's values on a chip, in `copies` that each have draws of their own."""

        def noise(name: str, *shape: int) -> Tensor:
            spread: float = getattr(hardware, name)
            return spread * chip.normal(name, (copies, *shape), self.prior)

        outputs, pairs = self.tables.log_odds.shape[:2]
        threshold = (self.threshold.sigmoid() + noise("threshold_offset", outputs)).logit(10 * _RAIL)
        tau_s, prior = (self.log_tau_s + noise("tau_spread", pairs)).exp(), programmed(self.prior, hardware)
        levels = self.tables.levels(hardware, chip, (copies,))
        bias, bands = noise("source_bias", outputs, pairs + 1), self._bands(hardware, chip, copies)
        return Values(*levels, tau_s, prior.expand(copies, -1), threshold, bias, bands)

    def filtered(self, signal_v: Tensor, live: Tensor, values: Values, state: Any = None) -> tuple[Tensor, Any]:
        """Return signals of (chips, pairs, time) after the band-passes of the pairs that have one, and their state."""
        if not self.has_bands:
            return signal_v, None
        filtered_v, state = in_bands(signal_v, live, values.bands.transpose(0, 1), self.task.sample_rate_hz, state)
        return filtered_v.where(self.bands_hz[:, :1] > 0, signal_v), state

    def _bands(self, hardware: StochasticHardware, chip: Chip, copies: int) -> Tensor:
        if not self.has_bands:
            return self.prior.new_zeros(copies, 3, 0)
        rate_hz = self.task.sample_rate_hz
        unused_hz = self.bands_hz.new_tensor([0.1 * rate_hz, 0.2 * rate_hz])  # for a pair without a band
        low_hz, high_hz = self.bands_hz.where(self.bands_hz > 0, unused_hz).T.contiguous()
        drawn = draw_bands(hardware.frontend, chip, low_hz, high_hz, rate_hz, [copies])
        return torch.stack([part.expand(copies, len(low_hz)) for part in drawn], dim=1)

    def on_chips(self, hardware: StochasticHardware, chips: Sequence[Chip]) -> Values:
        """Return the circuit's values on each of these chips."""
        return Values(*map(torch.cat, zip(*(self.values(hardware, chip) for chip in chips), strict=True)))

    def inputs(self, features: Tensor, values: Values) -> Tensor:
        """Return the log-odds of the bit sources as (chips, outputs, pairs + 1, time), with the prior last.

        `features` has all features of the chosen channels, as (chips, pairs, features, time).
        """
        indices = self.features[:, None, None].expand(*features.shape[:-2], 1, features.shape[-1])
        log_odds = self.tables.look_up(features.gather(-2, indices)[..., 0, :], Levels(*values[:2]))
        prior = values.prior[..., None, None].expand(-1, -1, 1, log_odds.shape[-1])
        return torch.cat([log_odds, prior], dim=-2) + values.bias[..., None]

    def at_ends(self, signals_v: Tensor, live: Tensor, values: Values) -> Tensor:
        """Return the sources' log-odds, (chips, outputs, pairs + 1), at the end of signals of (chips, pairs, time)."""
        rate_hz, (signals_v, _) = self.task.sample_rate_hz, self.filtered(signals_v, live, values)
        if self.analog:
            features = last_features(signals_v, values.tau_s, rate_hz, live)
        else:
            features = window_features(signals_v[..., -self.task.window_samples :], rate_hz)
        return self.inputs(features[..., None], values)[..., 0]

    def logits(self, margins: Tensor) -> Tensor:
        """Return logits of (..., classes) from the comparators' margins of (..., outputs)."""
        if margins.shape[-1] > 1:
            return margins
        return nn.functional.pad(margins, (1, 0) if self.task.positive else (0, 1))


def margin_of(level: Tensor, threshold: Tensor) -> Tensor:
    """Return how far the filter's level, from 0 to 1, is past a threshold, in log-odds."""
    return (_RAIL + (1 - 2 * _RAIL) * level).logit() - threshold


class Running:
    """The circuit as a stream on the amplifiers' chips. It runs without a reset, and is read after each window."""

    def __init__(self, circuit: Circuit, hardware: StochasticHardware, amplifiers: Amplifiers) -> None:
        self.amplifiers, chips = amplifiers, amplifiers.chips
        self.circuit, self.hardware, self.values = circuit, hardware, circuit.on_chips(hardware, chips)
        self.sources, window_s = BitSources(hardware, chips), circuit.task.window_s
        self.ticks = max(1, round((hardware.bit_rate_hz or 0) * _STEP_S))
        self.steps = max(1, round((hardware.bit_rate_hz or 0) * window_s / self.ticks))
        self.states: list[Any] = [None] * 4  # of the integrators, the C-element, the low-pass and the band-passes

    def __call__(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        size = len(self.values.tau_s) * max(self.steps * self.ticks, 4 * signals_v.shape[-1])
        margins = []
        for part, restarts in unbroken_parts(run_positions, len(signals_v), _VALUES_AT_ONCE // size + 1):
            if restarts:
                self.states = [None] * 4
            amplified_v = self.amplifiers(signals_v[part], None if run_positions is None else run_positions[part])
            margins.append(self._advance(amplified_v[:, :, self.circuit.channels]))
        return self.circuit.logits(torch.cat(margins, dim=-1).mT)

    def _advance(self, windows_v: Tensor) -> Tensor:
        """Return margins of (chips, outputs, windows) for signals of (chips, windows, pairs, samples)."""
        task, hardware, threshold = self.circuit.task, self.hardware, self.values.threshold[..., None]
        inputs = self.circuit.inputs(self._features(windows_v), self.values)
        if hardware.bit_rate_hz is None:
            high, low = switching_rates(inputs.mT, hardware.source_coupling)
            return high - low - threshold
        ticks = self.ticks * (1 if self.circuit.analog else self.steps)
        output, self.states[1] = c_element(self.sources.draw(inputs.sigmoid(), ticks), self.states[1])
        tau_ticks = hardware.filter_tau_s * self.steps * self.ticks / task.window_s
        level, self.states[2] = low_pass(output, self.steps * self.ticks, tau_ticks, self.states[2])
        return margin_of(level.clamp(0, 1), threshold)

    def _features(self, windows_v: Tensor) -> Tensor:
        rate_hz, (_, count, _, length) = self.circuit.task.sample_rate_hz, windows_v.shape
        signal_v, live = end_to_end(windows_v)
        signal_v, self.states[3] = self.circuit.filtered(signal_v, live, self.values, self.states[3])
        if not self.circuit.analog:
            return window_features(torch.unflatten(signal_v, -1, (count, length)), rate_hz).mT
        ends = (torch.arange(1, count * self.steps + 1, device=windows_v.device) * length - 1) // self.steps
        features, self.states[0] = analog_features(
            signal_v, self.values.tau_s, rate_hz, self.states[0], live=live, at=ends
        )
        return features


def end_to_end(windows_v: Tensor) -> tuple[Tensor, Tensor]:
    """Return (..., windows, channels, samples) joined as (..., channels, time), and a mask of where it is live.

    A flat window is all 0, and is not live.
    """
    live = windows_v.ne(0).any(dim=-1, keepdim=True).expand_as(windows_v)
    return windows_v.transpose(-3, -2).flatten(-2), live.transpose(-3, -2).flatten(-2)
