"""The cost of the charge-trap bank and of the RRAM sensor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hwtrain.cost.table import Component, Cost, unit_figures
from hwtrain.reservoir import ChargeTrapHardware, RramHardware


class _ChargeTrapFigures(NamedTuple):
    """conf/cost/mos2.yaml has their sources."""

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
    """Return the cost of a charge-trap bank, with so many `devices` and `amplifiers` for each of its channels."""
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
    return Cost(components, latency_s, "the filters, the ADC and the read-out", notes, details)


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
        *[Component("Amplifier", channels, figures.amplifier_w)] * bool(figures.amplifier_w),
    ]
    leaves_out = "the filter, " + "the amplifier, " * (not figures.amplifier_w) + "the ADC and the comparison"
    return Cost(
        components, latency_s, leaves_out, [f"This is the devices' own heat, under pulses of {pulse_v:.2g} V RMS."]
    )
