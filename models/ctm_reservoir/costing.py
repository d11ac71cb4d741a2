"""The area, power and latency of a bank of devices with its read-out."""

from collections.abc import Mapping
from typing import Any

from hwtrain.cost.reservoirs import charge_trap_cost, with_crossbar
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError

from .readouts import Readout
from .sensing import Sensing

_OPERATIONS_FOR_A_FEATURE = 2 * OPERATIONS_IN_A_FUNCTION + 4  # with its pooling and its scaling


def design_cost(
    sensing: Sensing, readout: Readout, kind: str, crossbar: CrossbarHardware | None, figures: Mapping[str, Any]
) -> Cost:
    """Return the cost of a bank with one of the read-outs. With resets, a decision takes two windows."""
    bank, task, devices = sensing.bank, sensing.task, sensing.devices
    channels, waiting_s = len(task.channels), task.window_s if bank.resets else 0.0
    bands = 1 if bank.shares_filter else devices
    of_bank = {key: value for key, value in figures.items() if key != "crossbar"}
    cost = charge_trap_cost(bank.hardware, of_bank, channels, devices, bands, task.window_s + waiting_s)
    reads = sensing.reads + (bank.resets or sensing.offline)  # otherwise the reference is read only once
    sorting, trimming = sensing.reads**2 // 2, devices if bank.hardware.trim else 0
    operations = channels * devices * (sorting + _OPERATIONS_FOR_A_FEATURE + trimming)
    cost = cost.using(conversions=channels * devices * reads, operations=operations, waiting_s=waiting_s)
    if crossbar is not None:
        return with_crossbar(cost, readout.crossbar_cost(crossbar, figures.get("crossbar")))
    if "crossbar" in figures:
        raise UserError("cost.crossbar is given, but the read-out is digital. Add hardware.crossbar=true.")
    return cost.using(operations=operations + readout.operations(kind))
