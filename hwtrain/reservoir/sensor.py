"""The integrating sensor: an amplifier that drives an RRAM device, and the rules that judge its reads."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.errors import check_choice, check_integer
from hwtrain.frontend.bandpass import band_pass, fitted_band
from hwtrain.reservoir.rram import RramDevice
from hwtrain.reservoir.rram_hardware import RramHardware

# Table I of the paper, for reads of (..., batches, reads). A change in ohms is over the nominal resistance.
STRATEGIES: dict[str, Callable[[Tensor, float], Tensor]] = {
    "1A": lambda r, nominal: r.diff().amax(dim=-1) / nominal,
    "1B": lambda r, nominal: r.diff().abs().amax(dim=-1) / nominal,
    "1C": lambda r, nominal: r.diff().amax(dim=-1) / r[..., 0],
    "2A": lambda r, nominal: (r[..., 0] - r[..., -1]) / nominal,
    "2B": lambda r, nominal: (r[..., 0] - r[..., -1]) / r[..., 0],
    "3": lambda r, nominal: r.amax(dim=-1) / r.amin(dim=-1) - 1,
}


class RramSensor(nn.Module):
    """A pulse of gain x band-pass(x) + offset for each sample. Gain and offset are parameters."""

    def __init__(
        self,
        hardware: RramHardware,
        gain: float = 6.4e4,
        *,
        band_hz: tuple[float, float] = (1.0, 100.0),
        strategy: str = "2B",
        batch_reads: int = 70,
        crossings: int = 1,
    ) -> None:
        super().__init__()
        check_choice("model.strategy", strategy, STRATEGIES)
        check_integer("model.batch_reads", batch_reads, 2)
        check_integer("model.crossings", crossings, 1)
        self.hardware, self.band_hz = hardware, fitted_band("model.band_hz", band_hz, hardware.pulse_rate_hz)
        self.strategy, self.batch_reads, self.crossings = strategy, batch_reads, crossings
        self.log_gain = nn.Parameter(torch.tensor(float(gain)).log())
        self.offset_v = nn.Parameter(torch.zeros(()))

    def forward(
        self, signals_v: Tensor, state: Tensor | None = None, chip: Chip | None = None
    ) -> tuple[Tensor, Tensor]:
        """Superbatches of (..., channels, time), at the pulse rate, to their `change` and the devices' resistances."""
        reads_ohm, state = RramDevice(self.hardware).forward(self.pulses_v(self.filtered_v(signals_v)), state, chip)
        return self.change(reads_ohm), state

    def filtered_v(self, signals_v: Tensor) -> Tensor:
        """The filter starts settled on the mean."""
        return band_pass(signals_v - signals_v.mean(dim=-1, keepdim=True), *self.band_hz, self.hardware.pulse_rate_hz)[
            0
        ]

    def pulses_v(self, filtered_v: Tensor) -> Tensor:
        limit_v = self.hardware.max_pulse_v
        return (self.log_gain.exp() * filtered_v + self.offset_v).clamp(-limit_v, limit_v)

    def change(self, reads_ohm: Tensor, strategy: str | None = None) -> Tensor:
        """The M-th largest change among the batches: it is over a threshold if at least M batches are.

        reads_ohm is (..., time). Reads that do not fill a last batch are left out.
        """
        reads = min(self.batch_reads, reads_ohm.shape[-1])
        changes = STRATEGIES[strategy or self.strategy](reads_ohm.unfold(-1, reads, reads), self.hardware.r_rest_ohm)
        check_integer("model.crossings", self.crossings, 1, changes.shape[-1])
        return changes.topk(self.crossings, dim=-1).values[..., -1]
