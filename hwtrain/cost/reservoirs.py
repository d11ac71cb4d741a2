"""The cost of the charge-trap bank and of the RRAM sensor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hwtrain.cost.table import Component, Cost, unit_figures
from hwtrain.cost.usage import AMPLIFIERS, ARRAY, ASSUMED, DERIVED, PAPER, READ_OUT, Load, Usage
from hwtrain.reservoir import ChargeTrapHardware, RramHardware

_OPERATIONS_FOR_A_READ = 2  # the most digital operations that any of the sensor's strategies needs


class _ChargeTrapFigures(NamedTuple):
    """The unit figures of the charge-trap bank. conf/cost/mos2.yaml has their values and sources."""

    potentiated_a: float
    device_mm2: float
    gate_f: float
    gate_swing_v: float
    gate_hz: float
    amplifier_leakage_w: float
    amplifier_dynamic_w: float
    amplifier_feedback_w: float
    amplifier_mm2: float


def charge_trap_cost(
    hardware: ChargeTrapHardware,
    settings: Mapping[str, Any],
    channels: int,
    devices: int,
    amplifiers: int,
    latency_s: float,
) -> Cost:
    """Return the cost of a charge-trap bank, with this many `devices` and `amplifiers` for each of its channels."""
    figures, amplifiers = unit_figures(_ChargeTrapFigures, settings), channels * amplifiers
    drain_w = figures.potentiated_a * hardware.drain_v
    components = [
        Component("Drain current", channels * devices, drain_w, figures.device_mm2),
        Component("Gate", channels * devices, figures.gate_swing_v**2 * figures.gate_hz * figures.gate_f),
        Component(
            "Amplifier", amplifiers, figures.amplifier_leakage_w + figures.amplifier_dynamic_w, figures.amplifier_mm2
        ),
        Component("Amplifier's feedback", amplifiers, figures.amplifier_feedback_w),
    ]
    notes = ["Every device is counted as potentiated all the time, which is the worst case."]
    details = {"device_power_per_channel_w": devices * drain_w}
    _, gates_w, *drivers_w = (part.pieces * part.power_w for part in components)
    potentiated_w = hardware.potentiated_a * hardware.drain_v  # as if every device were potentiated all the time
    driver_keys = "amplifier_leakage_w", "amplifier_dynamic_w", "amplifier_feedback_w"
    loads = [
        Load(AMPLIFIERS, "Gate driver", amplifiers, PAPER, sum(drivers_w), figures=driver_keys),
        Load(ARRAY, "Drain current", channels * devices, ASSUMED, channels * devices * potentiated_w),
        Load(ARRAY, "Gate", channels * devices, PAPER, gates_w, figures=["gate_f", "gate_swing_v", "gate_hz"]),
    ]
    usage = Usage(loads, bands=amplifiers, conversion_bits=hardware.adc_bits)
    return Cost(components, latency_s, "the filters, the ADC and the read-out", notes, details, usage=usage)


def with_crossbar(bank: Cost, readout: Cost) -> Cost:
    """Return a bank's cost with a crossbar read-out added, to the whole chip only: the paper counts no read-out."""
    assert bank.usage
    assert readout.usage
    loads = [
        load._replace(group=READ_OUT, figures=[f"crossbar.{key}" for key in load.figures])
        for load in readout.usage.loads
    ]
    return bank.using(
        loads=[*bank.usage.loads, *loads], computing_s=readout.usage.computing_s, more_mm2=readout.area_mm2
    )


class _RramFigures(NamedTuple):
    amplifier_w: float


def rram_sensor_cost(
    hardware: RramHardware, settings: Mapping[str, Any], channels: int, pulse_v: float, latency_s: float
) -> Cost:
    """Return the cost of an RRAM sensor whose pulses have the RMS `pulse_v`. A device counts as ohmic, and at rest."""
    figures, read_w = unit_figures(_RramFigures, settings), hardware.read_v**2 / hardware.r_rest_ohm
    read_share = min(hardware.read_s * hardware.pulse_rate_hz, 1 - hardware.pulse_s * hardware.pulse_rate_hz)
    components = [
        Component("Pulses", channels, pulse_v**2 / hardware.r_rest_ohm * hardware.pulse_s * hardware.pulse_rate_hz),
        Component("Reads", channels, read_w * read_share),
    ]
    leaves_out = "the filter, the amplifier, the ADC and the comparison"
    if figures.amplifier_w:
        components.append(Component("Amplifier", channels, figures.amplifier_w))
        leaves_out = "the filter, the ADC and the comparison"
    pulses_w, reads_w = (part.pieces * part.power_w for part in components[:2])
    # A linear driver takes each pulse's current from a rail at the highest pulse voltage.
    driver_w = pulses_w * max(hardware.max_pulse_v / (pulse_v or hardware.max_pulse_v) - 1, 0)
    loads = [
        Load(AMPLIFIERS, "Pulse driver", channels, ASSUMED, driver_w),
        Load(ARRAY, "Pulses", channels, DERIVED, pulses_w),
        Load(ARRAY, "Reads", channels, DERIVED, reads_w),
    ]
    reads = channels * hardware.pulse_rate_hz * latency_s
    usage = Usage(loads, bands=channels, conversions=reads, operations=_OPERATIONS_FOR_A_READ * reads)
    notes = [f"This is the power that the devices dissipate, under pulses of {pulse_v:.2g} V RMS."]
    return Cost(components, latency_s, leaves_out, notes, usage=usage)
