"""Running an HFO detector continuously on one channel."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from hwtrain.frontend import Amplifiers
from hwtrain.spiking import DeltaEncoder
from hwtrain.training.continuous import unbroken_parts

from .network import STEPS_AT_ONCE, Circuit, Network, by_window

_UNMEASURED_V = 1e3  # the baseline until it is first measured: so high that no signal causes a spike


def measuring_times(encoder: DeltaEncoder, window_samples: int) -> list[int]:
    """Return the counts of windows after which a chip measures its baseline. They double up to the rule's span."""
    first, last = (
        math.ceil(round(time_s * encoder.sample_rate_hz) / window_samples)
        for time_s in (encoder.rule.window_s, encoder.rule.span_s)
    )
    return [*(first << k for k in range(math.ceil(math.log2(last / first)))), last]


class Channel:
    """A stream of one channel on some chips. Without `run_positions`, its windows follow each other from rest.

    A chip measures its baseline on the signal so far, and cannot spike before the first measurement. Offline, the
    baseline is measured on a segment's first seconds, and applies from its start.

    Attributes:
        spikes: The spike rates of the modulators and of the neurons, summed over the windows so far.
    """

    def __init__(
        self,
        amplifiers: Amplifiers,
        network: Network,
        circuit: Circuit,
        read_out: Callable[[Tensor, Any], tuple[Tensor, Any]],
        offline: bool,
    ) -> None:
        self.amplifiers, self.network, self.circuit = amplifiers, network, circuit
        self.read_out, self.offline = read_out, offline
        self.spikes = torch.zeros_like(network.rates_hz)
        self._restart()

    def __call__(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return logits of (chips, windows, 2) for signals of (windows, 1, samples)."""
        if run_positions is None:
            run_positions = torch.arange(len(signals_v), device=signals_v.device)
        log_odds: list[Tensor] = []
        for part, restarts in unbroken_parts(run_positions, len(signals_v), len(signals_v)):
            if restarts:
                self._restart()
            log_odds += self._advance(signals_v[part, :1], run_positions[part])
        return torch.nn.functional.pad(torch.cat(log_odds, dim=-1)[..., None], (1, 0))

    def _restart(self) -> None:
        self._windows, self._start_v = 0, list[Tensor]()
        self._baseline_v = torch.full_like(self.network.encoder.log_factor, _UNMEASURED_V)
        self._state: Any = None
        self._readout_state: Any = None

    def _advance(self, windows_v: Tensor, run_positions: Tensor) -> Iterator[Tensor]:
        encoder, (count, _, samples) = self.network.encoder, windows_v.shape
        times = measuring_times(encoder, samples)
        # The windows that the baseline needs are amplified together, since offline it is measured before they run.
        if early := min(count, max(times[-1] - self._windows, 0)):
            early_v = self.amplifiers(windows_v[:early], run_positions[:early])[:, :, 0]
            self._start_v.append(early_v.flatten(1))
            if self.offline:
                self._baseline_v = encoder.baseline_v(torch.cat(self._start_v, dim=1))
        at_once = max(1, STEPS_AT_ONCE // (samples * encoder.substeps * self.circuit.cells.threshold.numel()))
        pauses = [time - self._windows for time in times if 0 < time - self._windows < count]
        for first, last in pairwise(sorted({*range(0, count, at_once), *pauses, count})):
            if first < early:
                part_v = early_v[:, first:last]
            else:
                part_v = self.amplifiers(windows_v[first:last], run_positions[first:last])
            response = self.network.respond(part_v.flatten(1), self._baseline_v, self.circuit, self._state)
            counts, self._state = by_window(response.spikes, last - first), response.state
            self.spikes = self.spikes + (last - first) * self.network.rates_of(response.encoded.spikes, counts).detach()
            log_odds, self._readout_state = self.read_out(counts, self._readout_state)
            self._windows += last - first
            if self._windows in times and not self.offline:
                self._baseline_v = encoder.baseline_v(torch.cat(self._start_v, dim=1)[:, : self._windows * samples])
            yield log_odds
