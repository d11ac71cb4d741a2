"""A device's parameters from measured pulses, by gradient descent through its simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from hwtrain.errors import UserError, check_choice
from hwtrain.reservoir import charge_trap, rram
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.reservoir.rram_hardware import RramHardware
from hwtrain.scans import scan

Device = TypeVar("Device", ChargeTrapHardware, RramHardware)
Values = dict[str, Tensor]  # each parameter's value at each starting point, as (starts,)

_STARTS, _FINALISTS = 32, 3
_ADAM_STEPS, _ADAM_RATE, _POLISH_STEPS = 250, 0.06, 250
_SIGNED = ("threshold_v", "balance_v")  # the fit shifts these by volts, and scales the others by factors
_FINE = ("r_rest_ohm", "r_min_ohm", "r_max_ohm", "rise_threshold_v", "fall_threshold_v")  # in steps a tenth as large
_FLOOR_SHARE = 0.1  # of the median current: errors are relative above it, and absolute below
_PULL = 1e-4  # the weight of a penalty that keeps a parameter near the first guess if the data does not constrain it


@dataclass(frozen=True, eq=False)
class Fit(Generic[Device]):
    """The result of `fit_device`.

    Attributes:
        hardware: The description with the fitted parameters.
        current_a: The fitted device's current at each row of the measurement, as (rows,).
        error: The RMS of the errors, which are relative above a tenth of the median current and absolute below.
        uncertainty: The standard error of each fitted parameter, in its unit, by field name.
    """

    hardware: Device
    current_a: Tensor
    error: float
    uncertainty: dict[str, float]


class _Problem(NamedTuple):
    """A device model to fit: the first guess, the names of the fitted parameters, and the simulation."""

    guess: Any  # a hardware description
    names: tuple[str, ...]
    simulate: Callable[[Values], Tensor]  # the currents, as (starts, rows)

    def values(self, offsets: Tensor) -> Values:
        """Return the parameters for offsets of (starts, parameters) from the guess. An offset of 0 is the guess."""
        result = {}
        for name, offset in zip(self.names, offsets.clamp(-12, 12).T, strict=True):
            first = getattr(self.guess, name)
            result[name] = first + offset if name in _SIGNED else first * (offset * (0.1 if name in _FINE else 1)).exp()
        return result


def fit_device(
    hardware: Device, time_s: Tensor, voltage_v: Tensor, current_a: Tensor, *, timing: str = "start"
) -> Fit[Device]:
    """Fit a charge-trap or RRAM device's parameters to the currents measured under a sequence of voltages.

    The fit is Adam from 32 starts and then L-BFGS, through the simulation. The device is taken to be at rest before the
    first row. One device does not show the spread between devices, so that is not fitted.

    Args:
        hardware: A `ChargeTrapHardware` or an `RramHardware`, which gives the device model and the first guess.
        time_s: The time of each row, in order, as (rows,).
        voltage_v: The voltage of each row, as (rows,). For a charge-trap device it is the gate's.
        current_a: The current at each row's time and under its voltage, as (rows,). NaN means not measured, and at
            least 20 must be measured.
        timing: With "start", a row's voltage begins at its time and holds until the next row. With "end", it has held
            since the row before.

    Returns:
        The fitted `hardware`, its `current_a`, the RMS relative `error`, and the standard errors in `uncertainty`.
    """
    check_choice("timing", timing, ("start", "end"))
    time_s, voltage_v, current_a = (torch.as_tensor(column).double().cpu() for column in (time_s, voltage_v, current_a))
    known = current_a.isfinite()
    if not time_s.shape == voltage_v.shape == current_a.shape == (len(time_s),) or not (time_s.diff() >= 0).all():
        raise UserError("the times, voltages and currents must be rows of one length, in time order.")
    if known.sum() < 20 or not current_a[known].any() or not voltage_v.diff().any() or time_s[-1] == time_s[0]:
        raise UserError("a fit needs at least 20 measured currents, under a voltage that changes over time.")
    held_v = voltage_v if timing == "end" else torch.cat([voltage_v[:1], voltage_v[:-1]])
    rows = held_v, time_s.diff(prepend=time_s[:1]), voltage_v
    floor_a = _FLOOR_SHARE * float(current_a[known & (current_a != 0)].abs().median())

    def errors(problem: _Problem, offsets: Tensor) -> Tensor:
        simulated_a = problem.simulate(problem.values(offsets))[:, known]
        return (simulated_a / floor_a).asinh() - (current_a[known] / floor_a).asinh()

    if isinstance(hardware, ChargeTrapHardware):
        problems = [_charge_trap(hardware, *rows, current_a)]
    else:
        problems = [_rram(replace(hardware, flipped=flipped), *rows, current_a) for flipped in (False, True)]
    with torch.enable_grad():
        descents = [_descend(candidate, errors) for candidate in problems]
    _, problem, offsets = min(descents, key=lambda descent: descent[0])
    values = {name: float(value) for name, value in problem.values(offsets).items()}
    uncertainty = _uncertainty(problem, offsets, errors)
    if isinstance(hardware, RramHardware):
        values = _within_limits(values, hardware)
    error = float(errors(problem, offsets).square().mean().sqrt())
    return Fit(replace(problem.guess, **values), problem.simulate(problem.values(offsets))[0], error, uncertainty)


def _descend(problem: _Problem, errors: Callable[[_Problem, Tensor], Tensor]) -> tuple[float, _Problem, Tensor]:
    """Run Adam from many starts at once, then L-BFGS from the best few. Return the best loss and its offsets."""

    def losses(offsets: Tensor) -> Tensor:
        # The logarithm keeps the steps large as the fit improves.
        return (errors(problem, offsets).square().mean(dim=1) + 1e-14).log() + _PULL * offsets.square().sum(dim=1)

    generator = torch.Generator().manual_seed(0)
    offsets = 0.7 * torch.randn(_STARTS, len(problem.names), dtype=torch.float64, generator=generator)
    offsets[0] = 0
    adam = torch.optim.Adam([offsets.requires_grad_()], _ADAM_RATE, betas=(0.9, 0.99))
    for step in range(_ADAM_STEPS):
        adam.param_groups[0]["lr"] = _ADAM_RATE * (1 + math.cos(math.pi * step / _ADAM_STEPS)) / 2
        offsets.grad = torch.autograd.grad(losses(offsets).sum(), offsets)[0].nan_to_num(0, 0, 0)
        adam.step()

    def polished(start: Tensor) -> Tensor:
        one = start[None].clone().requires_grad_()

        def closure() -> Tensor:
            loss = losses(one).sum()
            (one.grad,) = torch.autograd.grad(loss, one)
            return loss.detach()

        torch.optim.LBFGS([one], max_iter=_POLISH_STEPS, history_size=30, line_search_fn="strong_wolfe").step(closure)
        return one.detach()

    best = offsets.detach()[losses(offsets).nan_to_num(math.inf).argsort()[:_FINALISTS]]
    finalists = torch.cat([best[:1], *map(polished, best)])
    loss, index = losses(finalists).nan_to_num(math.inf).min(dim=0)
    return float(loss), problem, finalists[index][None]


def _uncertainty(problem: _Problem, offsets: Tensor, errors: Callable[[_Problem, Tensor], Tensor]) -> dict[str, float]:
    """Return each parameter's standard error, from the curvature of the loss and assuming independent errors.

    It is very large for a parameter that the data does not constrain.
    """
    steps = 1e-5 * torch.eye(offsets.shape[1], dtype=torch.float64)
    slopes = (errors(problem, offsets + steps) - errors(problem, offsets - steps)) / 2e-5
    curvature = slopes @ slopes.T / errors(problem, offsets).square().mean().clamp(min=1e-12)
    sigmas = torch.linalg.inv(curvature + 1e-4 * torch.eye(len(slopes))).diagonal().abs().sqrt()
    values, stepped = problem.values(offsets), problem.values(offsets + 1e-5)
    return {
        name: float(sigma * (stepped[name] - values[name]).abs() / 1e-5)
        for name, sigma in zip(problem.names, sigmas, strict=True)
    }


def _charge_trap(
    hardware: ChargeTrapHardware, held_v: Tensor, dt_s: Tensor, gate_v: Tensor, current_a: Tensor
) -> _Problem:
    """Return the problem of fitting a charge-trap device, with a first guess at the measured level and current."""
    substeps = (dt_s / charge_trap.LONGEST_STEP_S).ceil().clamp(1, charge_trap.MOST_SUBSTEPS).long()
    inputs = held_v.repeat_interleave(substeps), (dt_s / substeps).repeat_interleave(substeps)
    ends = substeps.cumsum(0) - 1
    # The read level is the hardware's if the pulses use it, or else the one that is held longest.
    levels_v, level = held_v.round(decimals=2).unique(return_inverse=True)
    times_s = torch.zeros_like(levels_v).index_add_(0, level, dt_s)
    longest_v = levels_v[times_s >= 0.8 * times_s.max()]
    read_v = float(longest_v[(longest_v - hardware.read_v).abs().argmin()])
    has_rest_level = times_s.max() > 0.2 * times_s.sum()  # pulses do, and a sweep does not
    uses_read_v = ((gate_v - hardware.read_v).abs() < 0.01).double().mean() > 0.1
    moved_v = read_v - hardware.read_v if has_rest_level and not uses_read_v else 0.0
    shifted = ("threshold_v", "read_v", "gate_min_v", "gate_max_v", "reset_v")
    guess = replace(hardware, **{name: getattr(hardware, name) + moved_v for name in shifted})
    rest_v = guess.read_v if has_rest_level else float(gate_v[0])

    def simulate(values: Values) -> Tensor:
        traps = charge_trap.Traps(**values)
        filling, _ = scan(charge_trap.trap_step, charge_trap.at_rest(traps, rest_v), inputs, traps)
        by_row = charge_trap.Filling(*(shares.T[ends].T for shares in filling))
        return charge_trap.drain_current_a(gate_v, by_row, charge_trap.Traps(*(values[:, None] for values in traps)))

    problem = _Problem(guess, charge_trap.Traps._fields, simulate)
    first_a = simulate(problem.values(gate_v.new_zeros(1, len(problem.names))))[0]
    ratio = float(current_a.abs().nanmean() / first_a[current_a.isfinite()].mean())
    return problem._replace(guess=replace(guess, current_a=guess.current_a * ratio))


def _rram(hardware: RramHardware, held_v: Tensor, dt_s: Tensor, voltage_v: Tensor, current_a: Tensor) -> _Problem:
    sizes_v, ohms = voltage_v.abs(), voltage_v / current_a
    usable = ohms.isfinite() & (ohms > 0) & (sizes_v > 0.02 * sizes_v.max())
    if not usable.any():
        raise UserError("no current has the sign of its voltage. Check the columns and their signs.")
    reads_ohm = ohms[usable & (sizes_v <= 1.05 * sizes_v[usable].quantile(0.2))]
    low, high = (float(reads_ohm.quantile(share)) for share in (0.01, 0.99))
    span_ohm, top_v = max(high - low, 0.02 * high), float(sizes_v.max())
    # The first guess is the given device, scaled to the measured resistances, voltages and pulse widths.
    ohm = span_ohm / (hardware.r_max_ohm - hardware.r_min_ohm)
    volt = 0.8 * top_v / max(hardware.rise_threshold_v, hardware.fall_threshold_v)
    widths_s = dt_s[(held_v.abs() > 0.7 * top_v) & (dt_s > 0)]
    second = float(widths_s.median().nan_to_num(hardware.pulse_s)) / hardware.pulse_s
    scales = {"threshold_v": volt, "ohm_per_v": ohm / volt, "ohm_per_s": ohm / second, "per_ohm": 1 / ohm}
    scales |= {"per_v": 1 / volt, "per_s": 1 / second}
    kind = rram.DEVICE_MODELS[hardware.device]
    scaled: dict[str, Any] = {
        name: getattr(hardware, name) * next(scale for ending, scale in scales.items() if name.endswith(ending))
        for name in kind._fields
        if name.endswith(tuple(scales))
    }
    r_rest_ohm = min(max(float(reads_ohm[:3].median()), low), high)
    ends: dict[str, Any] = {
        "r_rest_ohm": r_rest_ohm,
        "r_min_ohm": max(low - span_ohm / 8, low / 2),
        "r_max_ohm": high + span_ohm / 8,
    }
    guess = replace(hardware, **scaled, **ends, threshold_spread_v=hardware.threshold_spread_v * min(volt, 1))

    def simulate(values: Values) -> Tensor:
        r_ohm, _ = rram.resistances_ohm(guess, kind(*(values[name] for name in kind._fields)), held_v, widths_s=dt_s)
        return rram.current_a(voltage_v, r_ohm, values["nonlinearity_per_v"][:, None], guess.read_v)

    return _Problem(guess, (*kind._fields, "nonlinearity_per_v"), simulate)


def _within_limits(values: dict[str, float], hardware: RramHardware) -> dict[str, float]:
    """Return the fitted values adjusted to the limits of `RramHardware`, which the fit itself may cross."""
    rest_ohm, lowest_v = values["r_rest_ohm"], min(values["rise_threshold_v"], values["fall_threshold_v"])
    ends = {
        "r_min_ohm": min(values["r_min_ohm"], rest_ohm),
        "r_max_ohm": max(values["r_max_ohm"], rest_ohm * (1 + 1e-6)),
    }
    relative = hardware.threshold_spread_v / min(hardware.rise_threshold_v, hardware.fall_threshold_v)
    return values | ends | {"threshold_spread_v": relative * lowest_v}
