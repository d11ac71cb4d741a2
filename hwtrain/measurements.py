"""Hardware from a config, and the user's measurements of it from CSV files."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain import memtorch_backend
from hwtrain.chips import MEASURED_FIELDS
from hwtrain.crossbar import CrossbarHardware, StuckCell, WriteTable
from hwtrain.errors import UserError, check_choice, check_keys
from hwtrain.recordings.text import NOT_GIVEN, Column, read_table
from hwtrain.reservoir import ChargeTrapHardware

_SIEMENS_PER_UNIT = {"S": 1.0, "mS": 1e-3, "uS": 1e-6, "nS": 1e-9}
_PREFIXES = (("", 1.0), ("m", 1e-3), ("u", 1e-6), ("\N{MICRO SIGN}", 1e-6), ("n", 1e-9), ("p", 1e-12))
_PULSE_HEADINGS = (
    (("time", "t", "timestamp"), "s"),
    (("voltage", "v", "vg", "vgs", "gate", "gate voltage", "vgate", "bias"), "V"),
    (("current", "i", "id", "ids", "drain", "drain current", "idrain"), "A"),
)
_STATES = {"on": True, "stuck on": True, "lrs": True, "off": False, "stuck off": False, "hrs": False}


def crossbar_hardware(
    write_table: str | None = None,
    write_table_target: str | Sequence[str] = "target",
    write_table_measured: str = "measured",
    write_table_unit: str = "S",
    stuck_map: str | None = None,
    **settings: Any,
) -> CrossbarHardware:
    """Return the crossbar hardware for a config's `hardware` group, reading the files of measurements that it names."""
    check_keys("hardware", settings, [field.name for field in fields(CrossbarHardware)])
    if write_table is not None:
        columns = write_table_target, write_table_measured
        settings["write_table"] = read_write_table(Path(str(write_table)), *columns, write_table_unit)
    if stuck_map is not None:
        settings["stuck_map"] = read_stuck_map(Path(str(stuck_map)))
    return CrossbarHardware(**settings)


def memtorch_hardware(device: str, parameters: object, **settings: Any) -> CrossbarHardware:
    """Return the crossbar hardware for a config's `hardware` group, with the resistance range of a MemTorch device."""
    if not isinstance(parameters, dict):
        raise UserError("hardware.parameters is a group of settings, such as hardware.parameters.r_on=1e4.")
    cell = memtorch_backend.device(device, **parameters)
    settings |= {"r_on_ohm": float(cell.r_on), "r_off_ohm": float(cell.r_off)}
    return crossbar_hardware(**settings)


def charge_trap_hardware(crossbar: object = None, **settings: Any) -> ChargeTrapHardware:
    """Return the charge-trap hardware for a config's `hardware` group, whose `crossbar` is a flag or a group."""
    check_keys("hardware", settings, [field.name for field in fields(ChargeTrapHardware)])
    if crossbar is None or crossbar is False:
        return ChargeTrapHardware(**settings)
    if not isinstance(crossbar_settings := {} if crossbar is True else crossbar, dict):
        raise UserError(
            f"hardware.crossbar={crossbar!r} is not valid: give true, or keys such as hardware.crossbar.adc_bits=8."
        )
    check_keys(
        "hardware.crossbar",
        crossbar_settings,
        [field.name for field in fields(CrossbarHardware) if field.name not in MEASURED_FIELDS],
    )
    return ChargeTrapHardware(crossbar=CrossbarHardware(**crossbar_settings), **settings)


def read_pulses(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the times, voltages and currents of a table of pulses, in SI units and in time order.

    A heading may state another unit. A current that is left empty is NaN.
    """
    headings = [
        {
            name + suffix: scale
            for name in names
            for suffix, scale in (("", 1.0), *((f" {p}{unit}", s) for p, s in _PREFIXES))
        }
        for names, unit in _PULSE_HEADINGS
    ]
    columns, arrays = read_table(path, [list(spellings) for spellings in headings]), []
    for (name, column), scales in zip(columns.items(), headings, strict=True):
        filled = [name != "current" or cell.casefold() not in NOT_GIVEN for _, cell in column.cells]
        arrays.append(np.full(len(filled), np.nan))
        arrays[-1][filled] = replace(column, cells=list(compress(column.cells, filled))).numbers()
        arrays[-1] *= scales[column.heading]
    order = arrays[0].argsort(kind="stable")
    return arrays[0][order], arrays[1][order], arrays[2][order]


def read_write_table(path: Path, target: str | Sequence[str], measured: str, unit: str) -> WriteTable:
    """Read a table with a row for each write. Several target columns are a window's ends, whose mean is the target."""
    check_choice("hardware.write_table_unit", unit, [*_SIEMENS_PER_UNIT, "level"])
    targets = [str(name) for name in target] if isinstance(target, list | tuple) and target else [str(target)]
    columns = read_table(path, [*targets, str(measured)])
    scale = _SIEMENS_PER_UNIT.get(unit, 1.0)
    wanted = scale * np.mean([columns[name].numbers() for name in targets], axis=0)
    got = scale * np.array(columns[str(measured)].numbers())
    try:
        return WriteTable.from_samples(wanted, got, in_siemens=unit != "level")
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def read_stuck_map(path: Path) -> tuple[StuckCell, ...]:
    """Read a table of each stuck cell's tile, row, column and state. Without a tile column, all are on tile 0."""
    columns = read_table(path, ["row", "column", "state"], optional=["tile"])
    states = columns["state"]
    tiles = _positions(columns["tile"]) if "tile" in columns else [0] * len(states.cells)
    positions = zip(tiles, _positions(columns["row"]), _positions(columns["column"]), strict=True)
    cells: dict[tuple[int, int, int], bool] = {}
    for position, (line, state) in zip(positions, states.cells, strict=True):
        on = _STATES.get(state.casefold().replace("_", " ").replace("-", " "))
        if on is None:
            raise states.error(line, state, "is not known. Write on or off")
        if cells.setdefault(position, on) != on:
            raise states.error(line, state, "contradicts an earlier line for that cell. Remove one of them")
    return tuple(StuckCell(*position, on) for position, on in sorted(cells.items()))


def _positions(column: Column) -> list[int]:
    numbers = column.numbers()
    for number, (line, cell) in zip(numbers, column.cells, strict=True):
        if number < 0 or not number.is_integer():
            raise column.error(line, cell, "is not a position. Count in whole numbers from 0")
    return [int(number) for number in numbers]
