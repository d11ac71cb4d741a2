"""A layer of spiking neurons, and its values on a chip."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import torch
from brevitas.core.quant import IntQuant
from torch import Tensor, nn

from hwtrain.chips import Chip, PhysicalLayer, derive_seed, mismatched
from hwtrain.errors import UserError, check_integer, check_number
from hwtrain.spiking.hardware import SpikingHardware
from hwtrain.spiking.neurons import Cells, Lif, Neuron
from hwtrain.spiking.surrogates import ArcTan, Surrogate
from hwtrain.utils.tracers import uncompiled

SNIPPET_S = 0.015


class SpikingLayer(PhysicalLayer):
    """A fully connected layer of spiking neurons, whose weights, time constants and thresholds are parameters.

    Args:
        inputs: The number of spike trains that come in.
        neurons: The number of neurons.
        dt_s: The length of one time step.
        neuron: The neuron model, `Lif()` or `Dpi()`. None is `Lif()`.
        surrogate: The surrogate gradient of a spike. None is `ArcTan()`.
        hardware: The faults that apply on a chip. None is `SpikingHardware()`.
        membrane_tau_s: The initial membrane time constant: one number, or (neurons,).
        synapse_tau_s: The initial synaptic time constant: one number, (neurons,) or, for `Dpi`, (neurons, inputs).
        name: The name of the layer's random streams on a chip. With None, a checksum of its initial weights is used,
            which its state dict keeps. Copies of one layer that are given a chip explicitly need different names, or
            they have the same faults.

    Attributes:
        gain: A factor on each neuron's weights, as (neurons, 1), which `calibrate` sets. It is a buffer, so that one
            learning rate suits all neurons.
    """

    gain: Tensor

    def __init__(
        self,
        inputs: int,
        neurons: int,
        dt_s: float,
        *,
        neuron: Neuron | None = None,
        surrogate: Surrogate | None = None,
        hardware: SpikingHardware | None = None,
        membrane_tau_s: Tensor | float = 0.015,
        synapse_tau_s: Tensor | float = 0.005,
        name: str | None = None,
    ) -> None:
        super().__init__()
        check_integer("inputs", inputs, 1)
        check_integer("neurons", neurons, 1)
        check_number("dt_s", dt_s, above=0)
        self.dt_s, self.hardware = dt_s, hardware or SpikingHardware()
        self.neuron, self.surrogate = neuron or Lif(), surrogate or ArcTan()
        synapses = inputs if self.neuron.synapse_for_each_input else 1
        self.weight = nn.Parameter(torch.randn(neurons, inputs) / inputs**0.5)
        self.log_membrane_tau_s = _log_parameter("membrane_tau_s", membrane_tau_s, neurons)
        self.log_synapse_tau_s = _log_parameter("synapse_tau_s", synapse_tau_s, neurons, synapses)
        self.log_threshold = nn.Parameter(torch.zeros(neurons))
        self.quantiser = IntQuant(narrow_range=True, signed=True, input_view_impl=nn.Identity())
        self.register_buffer("gain", torch.ones(neurons, 1))
        self.name = name
        self.identity = _Identity(self.weight) if name is None else None

    def forward(self, spikes: Tensor, *, chip: Chip | int | None = None, state: Any = None) -> tuple[Tensor, Any]:
        """Return the neurons' spikes, and the state that continues them.

        Args:
            spikes: The spike counts that come in, as (..., inputs, time).
            chip: The chip to run on, or the number k of `Chip(k)`. None is the chip that is chosen for the model. If
                none is, there are no faults, and weights are not rounded.
            state: What the call on the previous chunk returned. None starts at rest.

        Returns:
            Spikes of 0 or 1, as (..., neurons, time), and the state. From an input of NaN on, they are NaN.
        """
        chip = self.chip_in_use(chip)
        hardware = self.hardware.without_faults() if chip is None else self.hardware
        return self.run(spikes, self.cells(hardware, chip), state)

    def run(self, spikes: Tensor, cells: Cells, state: Any = None) -> tuple[Tensor, Any]:
        """Return what `forward` does, for values that `cells` has already drawn."""
        if spikes.dim() < 2 or spikes.shape[-2] != self.weight.shape[1]:
            raise UserError(f"spikes of {tuple(spikes.shape)} are not (..., {self.weight.shape[1]} inputs, time).")
        return self.neuron(spikes, cells, self.dt_s, self.surrogate, state)

    def cells(self, hardware: SpikingHardware, chip: Chip | int | None, copies: Sequence[int] = ()) -> Cells:
        """Return the weights, time constants, thresholds and faulty neurons of the layer on a chip.

        Args:
            hardware: The weights' resolution and the sizes of the faults.
            chip: The chip to draw from. None is the chip that is chosen for the model. If none is, the values are as
                designed, with rounded weights.
            copies: The leading shape of copies of the layer with faults of their own, such as (channels,).
        """
        chip = self.chip_in_use(chip)
        chip = None if chip is None else uncompiled(self._with_own_streams)(chip)
        nominal = {
            "weight": self.gain * self._quantised(hardware.weight_bits),
            "synapse": self.log_synapse_tau_s.exp(),
            "membrane": self.log_membrane_tau_s.exp(),
            "threshold": self.log_threshold.exp(),
        }
        weight, synapse, membrane, threshold = (
            mismatched(values, hardware.mismatch, chip, name, copies) for name, values in nominal.items()
        )
        cells = Cells(weight, synapse, membrane, threshold, torch.ones_like(threshold), torch.zeros_like(threshold))
        if chip is None or not (hardware.dead_fraction or hardware.firing_fraction):
            return cells
        draws = chip.uniform("faults", threshold.shape, threshold)
        dead, firing = draws < hardware.dead_fraction, draws >= 1 - hardware.firing_fraction
        left_on = firing & (hardware.repair == "none")
        return cells._replace(working=(~dead & ~firing).to(draws.dtype), firing=left_on.to(draws.dtype))

    @torch.no_grad()
    def calibrate(self, spikes: Tensor, shares: Tensor) -> None:
        """Set the gains so that, without resets, each neuron would be over its threshold for its share of the time.

        The potentials are those of LIF neurons, whatever the layer's model is.

        Args:
            spikes: Spike counts from training data, as (..., inputs, time).
            shares: Each neuron's share of the time, from 0 to 1, as (neurons,).
        """
        if not spikes.isfinite().all():
            raise UserError("the spikes to calibrate on hold NaN or infinity. Leave those signals out.")
        self.gain.fill_(1.0)
        cells = self.cells(self.hardware.without_faults(), None)
        state, potentials = None, []
        never_firing = cells._replace(threshold=torch.full_like(cells.threshold, torch.inf))
        for part in spikes.tensor_split(min(spikes.shape[-1], 64), dim=-1):
            _, state = Lif()(part, never_firing, self.dt_s, self.surrogate, state)
            potentials.append(state.potential.reshape(-1, len(self.gain)))
        ranked = torch.cat(potentials).sort(dim=0, descending=True).values
        levels = ranked.gather(0, (shares.to(ranked) * (len(ranked) - 1)).long()[None])[0]
        floor = (0.1 * ranked.square().mean(dim=0).sqrt()).clamp(min=1e-3)
        self.gain.copy_((cells.threshold / torch.maximum(levels, floor))[:, None])

    def streams(self) -> set[Hashable]:
        """Return a label for the layer's random streams, which its name or its checksum selects."""
        return {(SpikingLayer, self._path or 0)}

    @property
    def _path(self) -> str | int:
        return self.name if self.name is not None else getattr(self.identity, "number", 0)

    def _with_own_streams(self, chip: Chip) -> Chip:
        """Return the chip with this layer's own random streams. An empty name or a checksum of 0 keeps the chip's."""
        return replace(chip, seed=derive_seed(chip.seed, "layer", self._path)) if self._path else chip

    def _quantised(self, bits: int | None) -> Tensor:
        """Return the weights rounded to `bits`, with each neuron's largest magnitude as its full scale."""
        if bits is None:
            return self.weight
        scale = self.weight.detach().abs().amax(dim=1, keepdim=True).clamp(min=1e-12) / (2 ** (bits - 1) - 1)
        weight: Tensor = self.quantiser(scale, scale.new_zeros(()), scale.new_full((), bits), self.weight)
        return weight


class _Identity(nn.Module):
    """The checksum that selects the random streams of a layer without a name, kept in its state dict.

    A state dict without `_extra_state` loads as 0, which selects the chip's own streams.
    """

    def __init__(self, weight: Tensor) -> None:
        super().__init__()
        self.number = 0 if weight.is_meta else 1 + zlib.crc32(weight.detach().float().cpu().numpy().tobytes())

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.number, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        self.number = int(state)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any) -> None:
        state_dict.setdefault(f"{prefix}_extra_state", torch.tensor(0))
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)


def outliers(spikes: Tensor, dt_s: float, share: float) -> Tensor:
    """Return a mask of the neurons that fire in more than `share` of the 15 ms snippets of spikes of (..., time)."""
    length = min(max(1, round(SNIPPET_S / dt_s)), spikes.shape[-1])
    return spikes.unfold(-1, length, length).amax(dim=-1).mean(dim=-1) > share


def _log_parameter(name: str, values: Tensor | float, *shape: int) -> nn.Parameter:
    times_s = torch.as_tensor(values, dtype=torch.float32)
    if not (times_s > 0).all() or not times_s.isfinite().all():
        raise UserError(f"{name} is not valid: give times above 0, in seconds.")
    return nn.Parameter(
        times_s.reshape(*times_s.shape, *[1] * (len(shape) - times_s.dim())).expand(shape).log().clone()
    )
