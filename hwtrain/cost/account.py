"""One account of the whole chip, which covers the same things for every system."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.constants import Boltzmann, elementary_charge

from hwtrain.config.yaml_files import preset, presets_in
from hwtrain.cost.table import SHARED, Cost, unit_figures
from hwtrain.cost.usage import (
    AMPLIFIERS,
    ARRAY,
    ASSUMED,
    CONVERTERS,
    DERIVED,
    FILTERS,
    GROUPS,
    LEAKAGE,
    PAPER,
    READ_OUT,
    Load,
    Usage,
)
from hwtrain.errors import check_choice, check_integer, check_number
from hwtrain.utils.nested import flatten

# Unit figures that only a paper's account uses, and what the account of the whole chip uses instead.
_PAPER_ONLY = {
    "amplifier_w": "hardware.frontend.noise_v and cost.chip.nef",
    "filter_w": "cost.chip.filter_w",
    "potentiated_a": "the device's own current",
}


class Signal(NamedTuple):
    """A chip's input signal."""

    channels: int
    sample_rate_hz: float
    window_s: float  # the time from one decision to the next
    noise_v: float  # of each amplifier
    is_simulated: bool = True  # whether that noise is simulated, and so affects the scores


class _Figures(NamedTuple):
    """The unit figures under `cost.chip`. conf/shared/chip.yaml has their values and sources."""

    nef: float
    supply_v: float
    temperature_k: float
    noise_v: float
    filter_w: float
    adc_step_j: float
    adc_bits: int
    operation_j: float
    operation_s: float
    channel_mm2: float
    leakage_w_per_mm2: float


@dataclass(frozen=True)
class Account:
    """The average power of a chip that runs without a pause, and the energy and latency of a decision.

    Attributes:
        loads: The rows, in the order of their groups. Each one's `power_w` is its whole average power.
        window_s: The time from one decision to the next.
        latency_s: The time from a window's first sample to its decision.
        paper: The cost as the system's own paper counts it, which differs from paper to paper.
        area_mm2: The area of the whole chip, as far as it is known.
    """

    loads: Sequence[Load]
    window_s: float
    latency_s: float
    notes: Sequence[str]
    paper: Cost
    area_mm2: float = 0.0

    @property
    def average_power_w(self) -> float:
        """The sum of all rows, in watts."""
        return sum(load.power_w for load in self.loads)

    def summary(self) -> dict[str, float]:
        """Return the three totals, and the paper's, under keys such as `cost/average_power_w`."""
        totals = {"average_power_w": self.average_power_w, "decision_energy_j": self.average_power_w * self.window_s}
        totals["decision_latency_s"] = self.latency_s
        return self.paper.summary() | {f"cost/{name}": value for name, value in totals.items()}


def amplifier_w(noise_v: float, bandwidth_hz: float, nef: float, supply_v: float, temperature_k: float) -> float:
    """Return the power of an amplifier with this input-referred RMS noise and noise efficiency factor.

    By its definition, nef = noise sqrt(2 current / (pi (kT / q) 4 kT bandwidth)).
    """
    thermal_j = Boltzmann * temperature_k
    return float(supply_v * (nef / noise_v) ** 2 * 2 * math.pi * thermal_j**2 / elementary_charge * bandwidth_hz)


def whole_chip(cost: Cost, signal: Signal, settings: Mapping[str, Any]) -> Account:
    """Return the account of a chip, given its model's `cost` and the `cost` settings.

    Any figure that the settings do not give under `chip` has its default from conf/shared/chip.yaml.
    """
    figures, usage = _shared_figures(settings.get(SHARED, {})), cost.usage or _always_on(cost)
    amplifiers = signal.channels if usage.amplifiers is None else usage.amplifiers
    headstages_mm2 = 0.0 if usage.has_headstage_area else amplifiers * figures.channel_mm2
    area_mm2 = (cost.area_mm2 or 0) + usage.more_mm2 + headstages_mm2
    leakage = Load(LEAKAGE, f"Leakage of {area_mm2:,.2f} mm²", 1, ASSUMED, area_mm2 * figures.leakage_w_per_mm2)
    if not signal.is_simulated:  # otherwise more noise would save power without lowering any score
        signal = signal._replace(noise_v=min(signal.noise_v, figures.noise_v))
    changed, loads = _changed_keys(settings), []
    for load in (*_shared_loads(usage, amplifiers, signal, figures), *usage.loads, leakage):
        check_choice("a load's group", load.group, GROUPS)
        is_changed = any(f"{key}.".startswith(f"{name}.") for key in changed for name in load.figures)
        power_w, origin = load.power_w + load.energy_j / signal.window_s, ASSUMED if is_changed else load.origin
        if load.pieces:
            loads.append(load._replace(power_w=power_w, energy_j=power_w * signal.window_s, origin=origin))

    notes, busy_s = list(usage.notes), usage.computing_s + usage.operations * figures.operation_s
    notes += [
        f"cost.{key} changes only the paper's account. That of the whole chip follows {instead}."
        for key, instead in _PAPER_ONLY.items()
        if key in changed and cost.usage
    ]
    if not signal.noise_v:
        notes.append(
            f"A noiseless amplifier would need infinite power, so it counts as one of {1e6 * figures.noise_v:g} µV."
        )
    if busy_s > signal.window_s:
        notes.append(
            f"The chip cannot keep up: a decision keeps it busy for {busy_s / signal.window_s:.3g} windows. "
            "It would need as many copies of those parts, and their leakage."
        )
    loads.sort(key=lambda load: GROUPS.index(load.group))
    return Account(loads, signal.window_s, signal.window_s + busy_s + usage.waiting_s, notes, cost, area_mm2)


def _shared_loads(usage: Usage, amplifiers: int, signal: Signal, figures: _Figures) -> Iterator[Load]:
    """Yield the rows for the parts that all systems share: amplifiers, filters, the ADC and digital operations."""

    def keys(*names: str) -> list[str]:
        return [f"{SHARED}.{name}" for name in names]

    noise_v, bandwidth_hz = signal.noise_v or figures.noise_v, signal.sample_rate_hz / 2
    power_w = amplifiers * amplifier_w(noise_v, bandwidth_hz, figures.nef, figures.supply_v, figures.temperature_k)
    name = f"Amplifier, {1e6 * noise_v:.3g} µV over {bandwidth_hz:,.0f} Hz"
    origin = DERIVED if signal.noise_v else ASSUMED
    yield Load(AMPLIFIERS, name, amplifiers, origin, power_w, figures=keys("nef", "supply_v", "temperature_k"))
    yield Load(FILTERS, "Band-pass", usage.bands, PAPER, usage.bands * figures.filter_w, figures=keys("filter_w"))
    bits = usage.conversion_bits or figures.adc_bits
    name = f"Signal ADC, {usage.conversions:,.0f} conversions of {bits} bits"
    energy_j = usage.conversions * 2**bits * figures.adc_step_j
    origin = DERIVED if usage.conversion_bits else ASSUMED
    yield Load(CONVERTERS, name, int(usage.conversions > 0), origin, 0, energy_j, keys("adc_step_j"))
    name, energy_j = f"Digital, {usage.operations:,.0f} operations", usage.operations * figures.operation_j
    yield Load(READ_OUT, name, int(usage.operations > 0), DERIVED, 0, energy_j, keys("operation_j"))


def _always_on(cost: Cost) -> Usage:
    """Return the usage of a model that gives only a table of components, which then count as always on."""
    loads = [Load(ARRAY, part.name, part.pieces, ASSUMED, part.pieces * part.power_w) for part in cost.components]
    note = f"The model's own rows count as on all the time, and leave out {cost.leaves_out}."
    return Usage(loads, waiting_s=cost.latency_s, notes=[note])


def _shared_figures(settings: object) -> _Figures:
    """Check the `cost.chip` settings, and return them with the defaults for those that are not given."""
    settings = preset("shared/chip.yaml") | settings if isinstance(settings, dict) else settings
    figures = unit_figures(_Figures, settings, f"cost.{SHARED}")
    check_number(f"cost.{SHARED}.noise_v", figures.noise_v, above=0)
    check_integer(f"cost.{SHARED}.adc_bits", figures.adc_bits, 1, 32)
    return figures


def _changed_keys(settings: Mapping[str, Any]) -> list[str]:
    """Return the dotted keys whose values differ from the preset's. That is the preset with the most similar keys."""
    presets = presets_in("cost").values()
    nearest = max(presets, key=lambda table: len(table.keys() & settings.keys()) / len(table.keys() | settings.keys()))
    groups = {SHARED: preset("shared/chip.yaml"), "crossbar": preset("cost/crossbar.yaml")}
    published = dict(flatten(nearest | groups))
    return [key for key, value in flatten(settings) if value != {} and value != published.get(key)]
