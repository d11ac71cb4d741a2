"""The MoS2 charge-trap transistor: two populations of traps, the threshold that they shift, and the drain current."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip, values_of
from hwtrain.errors import check_number
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.reservoir.reads import ReadLayer
from hwtrain.scans import scan

LONGEST_STEP_S, MOST_SUBSTEPS = 2.5e-3, 16
_LARGEST_EXPONENT = 30.0  # keeps exp finite; a rate this high is instantaneous anyway
_SETTLING_STEPS, _SETTLED_S = 64, 1e9


class Traps(NamedTuple):
    """The parameters of some devices as tensors, named as in `ChargeTrapHardware`."""

    threshold_v: Tensor
    balance_v: Tensor
    fast_shift_v: Tensor
    slow_shift_v: Tensor
    fast_rate_per_s: Tensor
    slow_rate_per_s: Tensor
    fast_slope_v: Tensor
    slow_slope_v: Tensor
    current_a: Tensor
    swing_v: Tensor


class Filling(NamedTuple):
    """The filled share of each population of traps, minus 1/2 so that small changes near rest are not rounded away."""

    fast: Tensor
    slow: Tensor


class ChargeTrap(ReadLayer):
    """MoS2 charge-trap transistors under any gate voltage V_G, whose drain current I_D remembers the recent past.

    A fast and a slow population of traps each have a filled share f, which moves the threshold V_T:

        V_T = threshold_v + sum of shift_v (f - 1/2)
        d = V_G - V_T - balance_v
        df/dt = rate_per_s (exp(d / slope_v) (1 - f) - exp(-d / slope_v) f)
        I_D = current_a ln^2(1 + exp((V_G - V_T) / swing_v))

    Args:
        hardware: The constants above, and their spread between devices. None is `ChargeTrapHardware()`.
        noisy_reads: Whether `forward` adds `hardware.read_noise` on a chip. None is False, with a warning on a chip
            that was chosen for the model.
    """

    hardware: ChargeTrapHardware

    def __init__(self, hardware: ChargeTrapHardware | None = None, *, noisy_reads: bool | None = None) -> None:
        super().__init__(noisy_reads)
        self.hardware = hardware or ChargeTrapHardware()

    def forward(
        self, gate_v: Tensor, dt_s: float, state: Filling | None = None, chip: Chip | int | None = None
    ) -> tuple[Tensor, Filling]:
        """Return the drain current at the end of each step, and the state after the last.

        Args:
            gate_v: The gate voltages, as (..., devices, time). Each is held for one step, and is not clipped.
            dt_s: The length of a step.
            state: What the previous call returned. With None the devices start at rest under the read voltage.
            chip: The chip whose devices are used, or its number. None is the chip that is chosen for the
                model. If none is, they are all nominal.

        Returns:
            The currents in amperes, as (..., devices, time), and the state.
        """
        check_number("dt_s", dt_s, above=0)
        chip = self._chip_to_read(chip)
        traps = draw_traps(self.hardware, chip, gate_v.shape[-2:-1], gate_v)
        substeps = min(math.ceil(dt_s / LONGEST_STEP_S), MOST_SUBSTEPS)
        held_v = gate_v.repeat_interleave(substeps, dim=-1) if substeps > 1 else gate_v
        steps_s = traps.swing_v.new_full(held_v.shape[-1:], dt_s / substeps)
        current_a, state = scan(current_step, state or at_rest(traps, self.hardware.read_v), (held_v, steps_s), traps)
        return self._read(current_a[..., substeps - 1 :: substeps], chip), state

    def streams(self) -> set[Hashable]:
        """Return a label for the devices' random streams."""
        return {Traps}


def draw_traps(hardware: ChargeTrapHardware, chip: Chip | None, shape: Sequence[int], like: Tensor) -> Traps:
    """Return the parameters of a chip's devices, of this shape where they vary, or the nominal ones without a chip."""
    traps = values_of(Traps, hardware, like)
    if chip is None:
        return traps

    def normal(name: str) -> Tensor:
        return chip.normal(name, shape, traps.swing_v)

    sigmas = {"shift_v": hardware.density_sigma, "rate_per_s": hardware.rate_sigma}
    varied = {
        name: getattr(traps, name) * (sigma * normal(name)).exp()
        for quantity, sigma in sigmas.items()
        for name in (f"fast_{quantity}", f"slow_{quantity}")
    }
    return traps._replace(threshold_v=traps.threshold_v + hardware.threshold_sigma_v * normal("threshold_v"), **varied)


def trap_step(state: Filling, inputs: tuple[Tensor, Tensor], traps: Traps) -> tuple[Filling, Filling]:
    """Advance the traps by one step of an exponential integrator. The new filling is both the output and the state.

    The relaxation rate includes the feedback through the threshold, so a step of any length never overshoots.
    """
    (gate_v, dt_s), shift_v = inputs, traps.fast_shift_v + traps.slow_shift_v
    drive_v = gate_v - shifted_threshold_v(state, traps) - traps.balance_v

    def advanced(filling: Tensor, rate_per_s: Tensor, slope_v: Tensor) -> Tensor:
        factor = (drive_v / slope_v).clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).exp()
        capture, emission = rate_per_s * factor, rate_per_s / factor
        gained, lost = capture * (0.5 - filling), emission * (0.5 + filling)
        relaxation = capture + emission + shift_v / slope_v * (gained + lost)
        return filling - (gained - lost) / relaxation * (-relaxation * dt_s).expm1()

    fast = advanced(state.fast, traps.fast_rate_per_s, traps.fast_slope_v)
    state = Filling(fast, advanced(state.slow, traps.slow_rate_per_s, traps.slow_slope_v))
    return state, state


def current_step(state: Filling, inputs: tuple[Tensor, Tensor], traps: Traps) -> tuple[Tensor, Filling]:
    """Advance the traps by one step of (gate voltage, duration), and return the drain current and the new state."""
    _, state = trap_step(state, inputs, traps)
    return drain_current_a(inputs[0], state, traps), state


def drain_current_a(gate_v: Tensor | float, state: Filling, traps: Traps) -> Tensor:
    """Return the drain current at this gate voltage and filling of the traps."""
    return current_at_a(gate_v - shifted_threshold_v(state, traps), traps)


def current_at_a(overdrive_v: Tensor, traps: Traps) -> Tensor:
    """Return the drain current with the gate this far above the threshold."""
    overdrive = overdrive_v / traps.swing_v
    softplus = torch.where(
        overdrive > _LARGEST_EXPONENT, overdrive, overdrive.clamp(max=_LARGEST_EXPONENT).exp().log1p()
    )
    return traps.current_a * softplus.square()


def held(traps: Traps, state: Filling, gate_v: Tensor | float, duration_s: float) -> Filling:
    """Return the state after some time at one gate voltage."""
    steps_s = traps.swing_v.new_full((_SETTLING_STEPS,), duration_s / _SETTLING_STEPS)
    inputs = torch.zeros_like(steps_s) + (gate_v[..., None] if isinstance(gate_v, Tensor) else gate_v), steps_s
    new_state: Filling = scan(trap_step, state, inputs, traps)[1]
    return new_state


def at_rest(traps: Traps, gate_v: Tensor | float) -> Filling:
    """Return the state that the traps settle in under a constant gate voltage."""
    return held(traps, Filling(*traps.swing_v.new_zeros(2)), gate_v, _SETTLED_S)


def shifted_threshold_v(state: Filling, traps: Traps) -> Tensor:
    """Return the threshold at this filling of the traps."""
    return traps.threshold_v + traps.fast_shift_v * state.fast + traps.slow_shift_v * state.slow
