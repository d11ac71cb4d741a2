"""The integrating sensor: an amplifier that drives an RRAM device, and the detection rules on its reads."""

from collections.abc import Callable, Hashable, Sequence

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.errors import check_choice, check_integer
from hwtrain.frontend.bandpass import FilterState, band_pass, fitted_band
from hwtrain.frontend.spread import Bands, draw_bands, filter_streams
from hwtrain.reservoir.reads import ReadLayer
from hwtrain.reservoir.rram import RramDevice
from hwtrain.reservoir.rram_hardware import RramHardware

# Table I of Sbandati et al., for reads of (..., batches, reads). A change in ohms is divided by the nominal resistance.
STRATEGIES: dict[str, Callable[[Tensor, float], Tensor]] = {
    "1A": lambda r, nominal: r.diff().amax(dim=-1) / nominal,
    "1B": lambda r, nominal: r.diff().abs().amax(dim=-1) / nominal,
    "1C": lambda r, nominal: r.diff().amax(dim=-1) / r[..., 0],
    "2A": lambda r, nominal: (r[..., 0] - r[..., -1]) / nominal,
    "2B": lambda r, nominal: (r[..., 0] - r[..., -1]) / r[..., 0],
    "3": lambda r, nominal: r.amax(dim=-1) / r.amin(dim=-1) - 1,
}


class RramSensor(ReadLayer):
    """An integrating sensor, in which each sample of a signal becomes a pulse on an RRAM device.

    The pulse is gain x band-pass(signal) + offset, and gain and offset are parameters. Only large pulses move the
    resistance, so its change over a batch of reads marks an event.

    Args:
        hardware: The devices and their pulses.
        gain: The initial voltage gain.
        band_hz: The edges of the band-pass, which are lowered if the pulse rate is too low for them.
        strategy: How a batch's change is measured. "1A", "1B" and "1C" take the largest step between reads: signed,
            unsigned, or signed and over the first read. "2A" takes the first read less the last, and "2B" that over the
            first. "3" takes the highest read over the lowest, less 1. Changes in ohms are divided by `r_rest_ohm`.
        batch_reads: The number of reads in a batch.
        crossings: How many of a window's batches must change for the window to count.
        noisy_reads: Whether `forward` adds `hardware.read_noise` on a chip. None is False, with a warning on a chip
            that was chosen for the model.
    """

    hardware: RramHardware

    def __init__(
        self,
        hardware: RramHardware,
        gain: float = 6.4e4,
        *,
        band_hz: tuple[float, float] = (1.0, 100.0),
        strategy: str = "2B",
        batch_reads: int = 70,
        crossings: int = 1,
        noisy_reads: bool | None = None,
    ) -> None:
        super().__init__(noisy_reads)
        check_choice("model.strategy", strategy, STRATEGIES)
        check_integer("model.batch_reads", batch_reads, 2)
        check_integer("model.crossings", crossings, 1)
        self.hardware, self.band_hz = hardware, fitted_band("model.band_hz", band_hz, hardware.pulse_rate_hz)
        self.strategy, self.batch_reads, self.crossings = strategy, batch_reads, crossings
        self.log_gain = nn.Parameter(torch.tensor(float(gain)).log())
        self.offset_v = nn.Parameter(torch.zeros(()))

    def forward(
        self, signals_v: Tensor, state: Tensor | None = None, chip: Chip | int | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return each window's `change`, and the devices' resistances after it.

        Args:
            signals_v: Windows at `hardware.pulse_rate_hz`, as (..., channels, time). Each channel has a device.
                The filter starts settled on each window's mean, which no chip could do. `filtered_on` is causal.
            state: The resistances to start from, in ohms, as (..., channels). With None the devices start at rest.
            chip: The chip whose filters and devices are used, or its number. None is the chip that is chosen for the
                model. If none is, they are all nominal.

        Returns:
            The relative changes and the resistances in ohms, each as (..., channels).
        """
        chip = self._chip_to_read(chip)
        filtered_v = self.filtered_v(signals_v, self.bands(self.hardware, chip, signals_v.shape[-2:-1]))
        reads_ohm, state = RramDevice(self.hardware).forward(self.pulses_v(filtered_v), state, chip)
        return self.change(self._read(reads_ohm, chip)), state

    def streams(self) -> set[Hashable]:
        """Return labels for the random streams of the devices and the filters."""
        return {RramDevice} | filter_streams(self.hardware.frontend)

    def bands(self, hardware: RramHardware, chip: Chip | int | None, copies: Sequence[int] = ()) -> Bands:
        """Return the band-pass filters of a chip, which is given as to `forward`. They broadcast against `copies`."""
        low_hz, high_hz = (self.offset_v.new_full((), edge_hz) for edge_hz in self.band_hz)
        return draw_bands(hardware.frontend, self.chip_in_use(chip), low_hz, high_hz, hardware.pulse_rate_hz, copies)

    def filtered_v(self, signals_v: Tensor, bands: Bands | None = None) -> Tensor:
        """Return signals of (..., time) after the band-pass, which starts settled on each signal's mean."""
        return self.filtered_on(signals_v - signals_v.mean(dim=-1, keepdim=True), bands)[0]

    def filtered_on(
        self, signals_v: Tensor, bands: Bands | None = None, state: FilterState | None = None
    ) -> tuple[Tensor, FilterState]:
        """Return signals of (..., time) after a causal band-pass, and the state that continues it.

        `bands` of None are the filters of the chip that is chosen for the model, or else nominal. A `state` of None
        starts after a long time at a signal of 0.
        """
        low_hz, high_hz, gain = bands or self.bands(self.hardware, None, signals_v.shape[-2:-1])
        filtered_v, state = band_pass(signals_v, low_hz, high_hz, self.hardware.pulse_rate_hz, state)
        return gain[..., None] * filtered_v, state

    def pulses_v(self, filtered_v: Tensor) -> Tensor:
        """Return the pulse for each filtered sample: gain x sample + offset, clipped to `hardware.max_pulse_v`."""
        limit_v = self.hardware.max_pulse_v
        return (self.log_gain.exp() * filtered_v + self.offset_v).clamp(-limit_v, limit_v)

    def change(self, reads_ohm: Tensor, strategy: str | None = None) -> Tensor:
        """Return the M-th largest change among a window's batches of reads, where M is `crossings`.

        The result is over a threshold exactly when at least M batches are.

        Args:
            reads_ohm: The resistances, as (..., time). Reads that do not fill a last batch are left out.
            strategy: A strategy to use in place of the sensor's own.

        Returns:
            The relative changes, as (...).
        """
        reads = min(self.batch_reads, reads_ohm.shape[-1])
        changes = STRATEGIES[strategy or self.strategy](reads_ohm.unfold(-1, reads, reads), self.hardware.r_rest_ohm)
        check_integer("model.crossings", self.crossings, 1, changes.shape[-1])
        largest = changes.topk(self.crossings, dim=-1).values  # NaN comes first
        return largest[..., -1].masked_fill(largest[..., 0].isnan(), torch.nan)
