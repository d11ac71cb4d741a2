"""A headstage and a layer of neurons, on one chip or many."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, stacked
from hwtrain.spiking import DeltaEncoder, Dpi, SpikingHardware, SpikingLayer
from hwtrain.spiking.dpi import WEIGHT_UNIT_PA
from hwtrain.spiking.encoder import Encoded, EncoderState, Headstage
from hwtrain.spiking.neurons import Cells

from ..sheets import Sheet, by_cell

STEPS_AT_ONCE = 1 << 21  # of all neurons on all chips


class Circuit(NamedTuple):
    """The parameters of a network's headstage and neurons, with the errors of one chip or of many."""

    hardware: SpikingHardware
    headstage: Headstage
    cells: Cells


class Response(NamedTuple):
    """A network's response to a signal: the modulators' output, the neurons' spikes and the state to continue from."""

    encoded: Encoded
    spikes: Tensor  # (..., neurons, steps)
    state: tuple[EncoderState, Any]


class Network(nn.Module):
    """One stage of a spiking detector: its encoder, its layer of neurons and its read-out."""

    rates_hz: Tensor  # of a channel's modulators and of its neurons, on the training data; NaN until they are counted

    def __init__(self, encoder: DeltaEncoder, layer: SpikingLayer, readout: nn.Module) -> None:
        super().__init__()
        self.encoder, self.layer, self.readout = encoder, layer, readout
        self.register_buffer("rates_hz", torch.full((2,), torch.nan))

    @property
    def floor_share(self) -> float:
        """The encoder's `floor_share` as trained, or 0 if it has none."""
        return 0.0 if self.encoder.floor_logit is None else float(self.encoder.floor_logit.detach().sigmoid())

    def circuit(self, hardware: SpikingHardware, chip: Chip | None, copies: Sequence[int] = ()) -> Circuit:
        """Return the network on a chip, or with nominal values for None. `copies` is a shape of separate draws."""
        headstage = self.encoder.headstage(hardware, chip, copies)
        return Circuit(hardware, headstage, self.layer.cells(hardware, chip, copies))

    def circuits(self, hardware: SpikingHardware, chips: Sequence[Chip], copies: Sequence[int] = ()) -> Circuit:
        """Return the network on each of these chips, with the chips as the first dimension."""
        _, headstages, cells = zip(*(self.circuit(hardware, chip, copies) for chip in chips), strict=True)
        return Circuit(hardware, stacked(headstages, len(copies) + 1), stacked(cells, len(copies) + 1))

    def respond(self, signal_v: Tensor, baseline_v: Tensor, circuit: Circuit, state: Any = None) -> Response:
        """Return a circuit's response to signals of (..., samples), from rest or from an earlier response's `state`."""
        encoder_state, layer_state = state or (None, None)
        encoded = self.encoder.run(signal_v, baseline_v, circuit.headstage, circuit.hardware, encoder_state)
        spikes, layer_state = self.layer.run(encoded.spikes, circuit.cells, layer_state)
        return Response(encoded, spikes, (encoded.state, layer_state))

    def sheets(self, hardware: SpikingHardware) -> tuple[dict[str, Sheet], dict[str, Any]]:
        """Return the export's tables of the bands, neurons and synapses as designed, and their manifest."""
        encoder, cells, neuron = self.encoder, self.layer.cells(hardware, None), self.layer.neuron
        synapses = by_cell("neuron", "input", "weight", cells.weight)
        synapses["tau_s"] = cells.synapse_tau_s.expand_as(cells.weight).flatten()
        if hardware.weight_bits:
            largest = cells.weight.abs().amax(dim=1, keepdim=True).clamp(min=1e-30)
            synapses["code"] = (cells.weight / largest * (2 ** (hardware.weight_bits - 1) - 1)).round().long().flatten()
        low_hz, high_hz = encoder.bands_hz.T
        bands = {"band": range(len(low_hz)), "low_hz": low_hz, "high_hz": high_hz}
        neurons = {"neuron": range(len(cells.weight)), "tau_s": cells.membrane_tau_s, "threshold": cells.threshold}
        sheets: dict[str, Sheet] = {"bands": bands, "neurons": neurons, "synapses": synapses}
        model: dict[str, Any] = {"kind": "lif"}
        if isinstance(neuron, Dpi):
            model = {"kind": "dpi", "capacitance_f": neuron.capacitance_f, "weight_unit_a": 1e-12 * WEIGHT_UNIT_PA}
        return sheets, {"neuron": model, "step_s": encoder.dt_s, "as_authors": encoder.as_authors}

    def rates_of(self, inputs: Tensor, counts: Tensor) -> Tensor:
        """Return a channel's mean spikes a second, of all its modulators and of all its neurons, as (2,).

        `inputs` is the modulators' spikes, as (..., inputs, steps). `counts` is the neurons' counts, in any shape.
        """
        channel_s = inputs.numel() / inputs.shape[-2] * self.layer.dt_s
        return torch.stack([inputs.sum(), counts.sum()]) / channel_s


def by_window(spikes: Tensor, windows: int) -> Tensor:
    """Return the counts in each window, as (windows, ..., neurons), of spikes of (..., neurons, steps)."""
    return torch.unflatten(spikes.movedim(-1, 0), 0, (windows, -1)).sum(dim=1)
