"""The protocol of a neuron model, and the leaky integrate-and-fire neuron."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from torch import Tensor

from hwtrain.scans import scan
from hwtrain.spiking.surrogates import Surrogate, spike
from hwtrain.utils.precision import full_precision


class Cells(NamedTuple):
    """A layer's values on one chip.

    Currents and potentials share a unit: a steady current I leads to a potential I.
    """

    weight: Tensor  # (..., neurons, inputs): the jump of the current at a spike
    synapse_tau_s: Tensor  # (..., neurons, inputs or 1)
    membrane_tau_s: Tensor  # (..., neurons), as are the rest
    threshold: Tensor
    working: Tensor  # 0 for a neuron that is dead, switched off or always firing
    firing: Tensor  # 1 for a neuron that fires at every step


class Neuron(Protocol):
    """The protocol of a neuron model, which `SpikingLayer` calls with a chip's values."""

    synapse_for_each_input: ClassVar[bool]

    def __call__(
        self, spikes: Tensor, cells: Cells, dt_s: float, surrogate: Surrogate, state: Any
    ) -> tuple[Tensor, Any]:
        """Return spikes of (..., neurons, time) for spike counts of (..., inputs, time), and the state after them."""


class LifState(NamedTuple):
    """The synaptic currents and membrane potentials of LIF neurons, from which the next call continues."""

    current: Tensor
    potential: Tensor


@dataclass(frozen=True)
class Lif:
    """The leaky integrate-and-fire (LIF) neuron, with a synaptic current that decays.

    With a = exp(-dt / synapse tau) and b = exp(-dt / membrane tau), each step is

        current = a current + weights @ spikes
        potential = b potential + (1 - b) current

    and a potential above the threshold spikes and goes back to 0.

    Attributes:
        reset_gradient: Whether gradients flow through the reset, as in snnTorch. Without that, long sequences train
            more steadily.
        synapse_for_each_input: False, since all of a neuron's inputs share one synaptic time constant.
    """

    reset_gradient: bool = True
    synapse_for_each_input: ClassVar[bool] = False

    def __call__(
        self, spikes: Tensor, cells: Cells, dt_s: float, surrogate: Surrogate, state: LifState | None
    ) -> tuple[Tensor, LifState]:
        """Return spikes of (..., neurons, time) for spike counts of (..., inputs, time), and the state after them."""
        with full_precision(spikes):
            spikes = spikes.to(cells.weight.dtype)
            if cells.weight.dim() == 2:  # this order puts time first in memory, which spares the scan a copy
                jumps = (spikes.movedim(-1, 0) @ cells.weight.T).movedim(0, -1)
            else:
                jumps = (spikes.mT @ cells.weight.mT).mT
        decays = (-dt_s / cells.synapse_tau_s[..., 0]).exp(), (-dt_s / cells.membrane_tau_s).exp()
        constants = *decays, cells.threshold, cells.working, cells.firing, surrogate, self.reset_gradient
        return scan(_lif_step, state or LifState(*jumps.new_zeros(2)), jumps, constants)


def _lif_step(
    state: LifState, jump: Tensor, constants: tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Surrogate, bool]
) -> tuple[Tensor, LifState]:
    synapse_decay, membrane_decay, threshold, working, firing, surrogate, reset_gradient = constants
    current = synapse_decay * state.current + jump
    potential = current + membrane_decay * (state.potential - current)
    fired = spike(potential - threshold, surrogate)
    output = fired * working + firing + 0 * potential.detach()  # a potential of NaN must not pass for silence
    return output, LifState(current, potential * (1 - (fired if reset_gradient else fired.detach())))
