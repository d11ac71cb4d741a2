"""Devices that a neural signal drives directly, as plain torch layers with gradients."""

from hwtrain.chips import Chip
from hwtrain.reservoir.bank import ChargeTrapBank
from hwtrain.reservoir.charge_trap import ChargeTrap
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.reservoir.fitting import fit_device
from hwtrain.reservoir.rram import RramDevice
from hwtrain.reservoir.rram_hardware import RramHardware
from hwtrain.reservoir.sensor import RramSensor

__all__ = [
    "ChargeTrap",
    "ChargeTrapBank",
    "ChargeTrapHardware",
    "Chip",
    "RramDevice",
    "RramHardware",
    "RramSensor",
    "fit_device",
]
