"""What the spiking detectors share: their settings, stages, cost and export."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware
from hwtrain.cost.spiking import spiking_cost
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.errors import UserError, check_choice, check_integer, check_number
from hwtrain.spiking import DeltaEncoder, Dpi, Lif, SpikingHardware, SpikingLayer
from hwtrain.spiking.exporting import nir_files
from hwtrain.spiking.surrogates import SURROGATES
from hwtrain.training.abilities import Exported
from hwtrain.training.continuous import is_offline
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.montage import reads_by_channel

from ..analog import AnalogDetector
from ..sheets import Sheet, as_csv
from .network import Circuit, Network

_CHIP_TAU_S = 0.015
_TAU_SPREAD = 0.4  # of the logarithm, where training starts
# The usual epochs and learning rates. With `start=bands` the read-out starts as a regression, and needs fewer.
_FROM_RANDOM = {"float": 6, "hardware": 10}, {"float": 0.03, "hardware": 0.02}
_FROM_BANDS = {"float": 1, "hardware": 2}, {"float": 0.003, "hardware": 0.003}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The `model` settings of the spiking detectors, checked. conf/model/hfo_snn.yaml explains them."""

    network: str
    neuron: str | None
    neurons: int | None
    surrogate: str
    bands_hz: Sequence[Sequence[float]] | None
    membrane_tau_s: float | None
    synapse_tau_s: float | None
    spike_penalty: float
    synthetic_share: float
    epochs: dict[str, int]
    learning_rate: dict[str, float]
    protocol: str = "causal"
    bands: int | None = None
    start: str | None = None
    by_channel: bool | None = None

    def __post_init__(self) -> None:
        check_choice("model.network", self.network, ("trained", "authors", "paper"))
        check_choice("model.neuron", self.neuron or "dpi", ("lif", "dpi") if self.network == "trained" else ("dpi",))
        check_integer("model.neurons", self.neurons, 1, or_none=True)
        check_choice("model.surrogate", self.surrogate, SURROGATES)
        bands = self.bands_hz if isinstance(self.bands_hz, list | tuple) else ()
        if self.bands_hz is not None and not (bands and all(isinstance(band, list | tuple) for band in bands)):
            raise UserError(f"model.bands_hz={self.bands_hz!r} is not valid: give a list such as [[80,250],[250,500]].")
        check_choice("model.start", self.start or "random", ("random", "bands"))
        check_integer("model.bands", self.bands, 1, or_none=True)
        if self.bands is not None and self.bands_hz is not None:
            raise UserError("model.bands and model.bands_hz are both given. Give one of them.")
        for name in ("membrane_tau_s", "synapse_tau_s"):
            check_number(f"model.{name}", getattr(self, name), above=0, or_none=True)
        check_number("model.spike_penalty", self.spike_penalty, at_least=0)
        check_number("model.synthetic_share", self.synthetic_share, at_least=0, at_most=1)


class SpikingDetector(AnalogDetector[SpikingHardware, Network]):
    """Band-pass filters, delta modulators and a layer of spiking neurons, which each channel goes through.

    Args:
        task: The classes, channels, rate and window of the data.
        hardware: The `SpikingHardware` to train for.
        settings: The `model` settings.
    """

    evaluation_keys = ("protocol",)
    any_channels = True
    measured_for_cost = "spike rates"
    runs_on = SpikingHardware, "dynap"

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware)
        has_lif = settings.network == "trained" and settings.neuron != "dpi"
        self.formats = ("nir", "csv") if has_lif else ("csv", "nir")
        self.starts_by_band = len(task.channels) > 1 if settings.start is None else settings.start == "bands"
        self.usual_schedule = _FROM_BANDS if self.starts_by_band else _FROM_RANDOM
        self.set_schedule(settings.epochs, settings.learning_rate)
        self.settings, self.offline = settings, is_offline(settings.protocol)
        self.by_channel = reads_by_channel(settings.by_channel, task)
        if task.per_channel and (settings.bands is not None or self.starts_by_band):
            raise UserError(
                "model.bands and model.start are for a classifier of windows. For HFOs, give model.bands_hz."
            )
        self.reserve(4 * (settings.neurons or 64), "Lower model.neurons or data.window_s.")

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency of the last stage, at the spike rates that were last measured."""
        network = self.parts()
        rates_hz = None if network.rates_hz.isnan().any() else network.rates_hz.tolist()
        sizes = len(self.task.channels), len(network.encoder.bands_hz), len(network.layer.weight)
        counts = len(self.task.channels) * len(network.layer.weight)
        weights = sum(map(Tensor.numel, network.readout.parameters()))
        operations = counts * (OPERATIONS_IN_A_FUNCTION if weights else 1) + weights  # a function of each count
        return spiking_cost(figures, *sizes, rates_hz, self.task.window_s).using(operations=operations)

    @torch.no_grad()
    def design(self) -> list[dict[str, float | str]]:
        """Return each band of the last stage, with its modulator's threshold as a multiple of the baseline."""
        encoder = self.parts().encoder
        rows = zip(encoder.bands_hz.tolist(), encoder.log_factor.exp().tolist(), strict=True)
        return [{"low_hz": low, "high_hz": high, "threshold_over_baseline": factor} for (low, high), factor in rows]

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the design as tables, or its neurons as a NIR graph whose manifest has the rest."""
        network = self.parts()
        if file_format == "csv":
            sheets, manifest = self.extra_sheets()
            common, about = network.sheets(self.hardware)
            joined = {name: {**common.get(name, {}), **sheets.get(name, {})} for name in common | sheets}
            return as_csv(joined, about | manifest)
        if not isinstance(network.layer.neuron, Lif):
            raise UserError(
                "NIR has no DPI neuron. Give format=csv, or train with model.network=trained and model.neuron=lif."
            )
        readout = network.readout.state_dict()
        manifest = {
            "step_s": network.layer.dt_s,
            "graph_step_s": step_s or network.layer.dt_s,
            "bands": self.design(),
            "floor_share": network.floor_share,
            "readout": {name: tensor.tolist() for name, tensor in readout.items() if "probe" not in name},
        }
        return nir_files(network.layer, self.hardware, step_s), manifest

    @abstractmethod
    def extra_sheets(self) -> tuple[dict[str, Sheet], dict[str, Any]]:
        """Return the export's tables of the thresholds and the read-out, and their entries in its manifest."""

    def _new_network(
        self, encoder: DeltaEncoder, readout: nn.Module, neurons: int, membrane_tau_s: float, synapse_tau_s: float
    ) -> Network:
        """Return a network to train. Its time constants are spread about the settings', or else the ones given."""
        membrane_tau_s = self.settings.membrane_tau_s or membrane_tau_s
        synapse_tau_s = self.settings.synapse_tau_s or synapse_tau_s
        slowed = Dpi(Dpi().capacitance_f * membrane_tau_s / _CHIP_TAU_S)  # so that its currents stay the chip's
        layer = SpikingLayer(
            2 * len(encoder.bands_hz),
            neurons,
            encoder.dt_s,
            neuron=slowed if self.settings.neuron == "dpi" else Lif(reset_gradient=False),
            surrogate=SURROGATES[self.settings.surrogate],
            hardware=self.hardware,
            membrane_tau_s=membrane_tau_s * (_TAU_SPREAD * torch.randn(neurons)).exp(),
            synapse_tau_s=synapse_tau_s * (_TAU_SPREAD * torch.randn(neurons)).exp(),
            name="",  # the only layer of its chip
        )
        return Network(encoder, layer, readout)

    def _copy_float_stage(self, stage: str) -> bool:
        """Copy the float stage's weights into a later stage, and return whether `stage` is a later one."""
        if stage != "float":
            self.parts(stage).load_state_dict(self.parts("float").state_dict())
        return stage != "float"

    def _training_circuit(self, stage: str, copies: Sequence[int]) -> Circuit:
        """Return the circuit to train on: nominal or, in the hardware stage, a fresh chip for every copy."""
        if stage == "hardware":
            return self.parts(stage).circuit(self.hardware, Chip.fresh(), copies)
        return self.parts(stage).circuit(self.hardware.without_faults(), None)

    def _penalty(self, rates_hz: Tensor) -> Tensor:
        """Return the loss for the spikes in a sample, of the modulators and the neurons."""
        return self.settings.spike_penalty * rates_hz.sum() / self.task.sample_rate_hz

    def _calibration_chips(self, training: Epochs) -> list[Chip]:
        """Return fresh training chips, on which a trained stage's threshold and spike rates are measured."""
        return [Chip.fresh() for _ in range(8 if self.hardware.chips_differ and len(training.windows) < 1e5 else 1)]
