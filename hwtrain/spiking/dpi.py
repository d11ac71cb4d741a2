"""The chip's current-mode neuron and synapse, both differential-pair integrators. Currents are in picoamperes."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from hwtrain.errors import check_number
from hwtrain.scans import scan
from hwtrain.spiking.neurons import Cells
from hwtrain.spiking.surrogates import Surrogate, spike

WEIGHT_UNIT_PA = 4000.0  # the current of a weight of 1, chosen so that weights act about like a LIF neuron's
_THERMAL_V, _KAPPA, _DARK_PA = 0.025, 0.705, 0.5
_SYNAPSE_GAIN_PA, _MEMBRANE_GAIN_PA = 10.0, 0.9
_SPIKE_PA, _RESET_PA = 1000.0, 0.6
_FEEDBACK_PA, _FEEDBACK_KNEE_PA, _FEEDBACK_WIDTH_PA = 50.0, 500.0, 10.0
_ADAPTATION_JUMP_PA = 2.0
_ADAPTATION_LEAK_PA = 1.5  # on the membrane's 1.5 pF, this gives the decay of the adaptation's own 1 pA on 1 pF


class DpiState(NamedTuple):
    """The currents of DPI neurons, in picoamperes, from which the next call continues."""

    synapses_pa: tuple[Tensor, ...]
    membrane_pa: Tensor
    adaptation_pa: Tensor


class _Synapse(NamedTuple):
    decay: Tensor
    leak_pa: Tensor
    weight_pa: Tensor
    sign: Tensor


class _Soma(NamedTuple):
    leak_pa: Tensor
    step_per_pa: Tensor  # dt / tau for a leak current of 1 pA
    adaptation_decay: Tensor
    threshold: Tensor
    working: Tensor
    firing: Tensor


@dataclass(frozen=True)
class Dpi:
    """The current-mode neuron and synapse of a neuromorphic chip, both differential-pair integrators (DPI).

    With the membrane current I_m, the signed sum I_in of the synaptic currents I_s, the dark current I_0 of 0.5 pA and
    I_g of 0.9 pA:

        tau (1 + I_g / (I_m + I_0)) dI_m/dt = I_g / I_tau (I_in - I_d) - I_g - I_m (1 + I_d / I_tau)
        I_d = min(I_m, I_0) + I_adapt - 50 pA sigmoid((I_m - 500 pA) / 10 pA)
        tau_s dI_s/dt = -I_s

    A leak current I_tau gives the time constant C Ut / (kappa I_tau). The neuron spikes at 1 nA, and its threshold
    scales both that and the knee at 500 pA. A weight of 1 is 4 nA. The membrane takes forward Euler steps, which should
    be well under its time constant. docs/spiking.md has the jumps at a spike.

    Attributes:
        capacitance_f: The capacitance C of the membrane and of each synapse.
        synapse_for_each_input: True, since each input has a synapse with its own time constant.
    """

    capacitance_f: float = 1.5e-12
    synapse_for_each_input: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number("capacitance_f", self.capacitance_f, above=0)

    def __call__(
        self, spikes: Tensor, cells: Cells, dt_s: float, surrogate: Surrogate, state: DpiState | None
    ) -> tuple[Tensor, DpiState]:
        """Return spikes of (..., neurons, time) for spike counts of (..., inputs, time), and the state after them."""
        charge_pc, like = 1e12 * self.capacitance_f * _THERMAL_V / _KAPPA, cells.threshold
        synapses = tuple(
            _Synapse((-dt_s / tau_s).exp(), charge_pc / tau_s, WEIGHT_UNIT_PA * weight.abs(), weight.detach().sign())
            for tau_s, weight in zip(cells.synapse_tau_s.unbind(-1), cells.weight.unbind(-1), strict=True)
        )
        step_per_pa = like.new_full((), dt_s / charge_pc)
        adaptation_decay = (-_ADAPTATION_LEAK_PA * step_per_pa).exp()
        soma = _Soma(charge_pc / cells.membrane_tau_s, step_per_pa, adaptation_decay, *cells[3:])
        dark_pa = like.new_full((), _DARK_PA)
        state = state or DpiState((dark_pa,) * len(synapses), like.new_zeros(()), dark_pa)
        return scan(_dpi_step, state, spikes[..., None, :].unbind(-3), (synapses, soma, surrogate))


def _dpi_step(
    state: DpiState, counts: tuple[Tensor, ...], constants: tuple[tuple[_Synapse, ...], _Soma, Surrogate]
) -> tuple[Tensor, DpiState]:
    synapses, soma, surrogate = constants
    currents_pa = tuple(map(_synapse_pa, state.synapses_pa, counts, synapses))
    signed_pa = [synapse.sign * current_pa for synapse, current_pa in zip(synapses, currents_pa, strict=True)]
    input_pa = (sum(signed_pa[1:], signed_pa[0]) + _DARK_PA).clamp(min=_DARK_PA)

    membrane_pa, dark = state.membrane_pa, state.membrane_pa <= _DARK_PA
    # Far from the knee, exp would overflow in the backward pass.
    past_knee = ((membrane_pa - _FEEDBACK_KNEE_PA * soma.threshold) / _FEEDBACK_WIDTH_PA).clamp(-30.0, 30.0)
    feedback_pa = torch.where(dark, 2 * _DARK_PA, _FEEDBACK_PA * past_knee.sigmoid())
    leak_pa = torch.where(dark, _DARK_PA, soma.leak_pa)
    gain_pa = torch.where(dark, _DARK_PA, torch.full_like(membrane_pa, _MEMBRANE_GAIN_PA))
    drain_pa = membrane_pa.clamp(max=_DARK_PA) + torch.where(dark, _DARK_PA, state.adaptation_pa) - feedback_pa
    drive = gain_pa * (input_pa - drain_pa - leak_pa) - membrane_pa * (leak_pa + drain_pa)
    change_pa = soma.step_per_pa * drive * (membrane_pa + _DARK_PA) / (membrane_pa + _DARK_PA + gain_pa)
    membrane_pa = (membrane_pa + change_pa).relu()

    fired = spike(membrane_pa / (_SPIKE_PA * soma.threshold) - 1, surrogate)
    reset = fired.detach()
    adaptation_pa = (soma.adaptation_decay * state.adaptation_pa).clamp(min=_DARK_PA) + _ADAPTATION_JUMP_PA * reset
    new_state = DpiState(currents_pa, membrane_pa * (1 - reset) + _RESET_PA * reset, adaptation_pa)
    # A current of NaN must not pass for silence.
    return fired * soma.working + soma.firing + 0 * membrane_pa.detach(), new_state


def _synapse_pa(current_pa: Tensor, count: Tensor, synapse: _Synapse) -> Tensor:
    """Return a synapse's current after one step. Between spikes it decays exponentially to the dark current."""
    current_pa = (synapse.decay * current_pa).clamp(min=_DARK_PA)
    efficacy = _SYNAPSE_GAIN_PA * current_pa / (synapse.leak_pa * (current_pa + _SYNAPSE_GAIN_PA))
    return current_pa + count * synapse.weight_pa * torch.where(current_pa <= _DARK_PA, 0.5, efficacy)
