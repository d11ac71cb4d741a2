"""Building hardware descriptions from a config, and reading the user's tables of device measurements."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain import memtorch_backend
from hwtrain.config.access import MEASURED_KEYS
from hwtrain.crossbar import CrossbarHardware, StuckCell, WriteTable
from hwtrain.errors import UserError, check_choice, check_keys
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import heading_of, words_of
from hwtrain.recordings.tables.named import Wanted, read_named, scale_in
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.units import AMPERES, SECONDS, SIEMENS, VOLTS, scale_of
from hwtrain.recordings.tables.values import DAY_S, Form
from hwtrain.reservoir import ChargeTrapHardware
from hwtrain.utils.notes import note

_PULSES = {
    "time": Wanted(("time", "t", "timestamp"), ("time", "elapsed"), SECONDS),
    "voltage": Wanted(("voltage", "v", "vg", "vgs", "gate", "gate voltage", "vgate", "bias"), ("voltage",), VOLTS),
    "current": Wanted(
        ("current", "i", "id", "ids", "drain", "drain current", "idrain", "drain i"), ("current",), AMPERES
    ),
}
_STUCK_CELLS = {
    "row": Wanted(("row", "word line", "wl"), ("row",)),
    "column": Wanted(("column", "col", "bit line", "bl"), ("column", "col")),
    "state": Wanted(("state", "stuck", "stuck at", "fault", "status", "type"), ("state", "stuck", "fault")),
    "tile": Wanted(("tile",), ("tile", "array", "subarray", "crossbar", "xbar", "macro", "core"), is_optional=True),
}
_STATES = {"on": True, "lrs": True, "off": False, "hrs": False}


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
    hardware = CrossbarHardware(**settings)
    hardware.check_idle_settings()
    return hardware


def memtorch_hardware(device: str, parameters: object, **settings: Any) -> CrossbarHardware:
    """Return the crossbar hardware for a config's `hardware` group, with the resistance range of a MemTorch device."""
    if not isinstance(parameters, dict):
        raise UserError("hardware.parameters is a group of settings, such as hardware.parameters.r_on=1e4.")
    cell = memtorch_backend.device(device, **parameters)
    return crossbar_hardware(**memtorch_backend.with_range_of(cell, settings))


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
        [field.name for field in fields(CrossbarHardware) if field.name not in MEASURED_KEYS],
    )
    tiles = CrossbarHardware(**crossbar_settings)
    tiles.check_idle_settings("hardware.crossbar")
    return ChargeTrapHardware(crossbar=tiles, **settings)


def read_pulses(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the times, voltages and currents of a table of pulses, in SI units and in time order.

    A heading may state another unit. A current that is left empty is NaN.
    """
    table, columns = read_named(path, _PULSES)

    def values(name: str, quantity: str, blank: float | None = None) -> NDArray[np.float64]:
        column = columns[name]
        scale = scale_in(column, quantity, None if column.heading.unit(quantity) else table.stated_unit(quantity))
        return np.array(column.numbers(quantity, scale, blank), np.float64)

    has_clock = any(":" in cell for cell in columns["time"].cells)
    times_s = _clock_times_s(columns["time"]) if has_clock else values("time", SECONDS)
    voltages_v, currents_a = values("voltage", VOLTS), values("current", AMPERES, np.nan)
    if columns["current"].counts_rows() and not columns["current"].heading.unit(AMPERES):
        raise UserError(f"{path} has no column of currents: {columns['current'].name} only counts the rows. Add one.")
    table.account(columns.values())
    order = times_s.argsort(kind="stable")
    return times_s[order], voltages_v[order], currents_a[order]


def read_write_table(path: Path, target: str | Sequence[str], measured: str, unit: str) -> WriteTable:
    """Read a table with a row for each write. With several target columns, such as two limits, their mean is used."""
    check_choice("hardware.write_table_unit", unit, ["S", "mS", "uS", "nS", "level"])
    targets = [str(name) for name in target] if isinstance(target, list | tuple) and target else [str(target)]
    table, columns = read_named(path, {name: Wanted([name], [name], SIEMENS) for name in (*targets, str(measured))})
    values = {
        name: _conductances(table, column, unit, name, list(columns.values())) for name, column in columns.items()
    }
    wanted, got = np.mean([values[name] for name in targets], axis=0), np.array(values[str(measured)])
    table.account(columns.values())
    try:
        return WriteTable.from_samples(wanted, got, in_siemens=unit != "level")
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def read_stuck_map(path: Path) -> tuple[StuckCell, ...]:
    """Read a table of each stuck cell's tile, row, column and state. Without a tile column, all are on tile 0."""
    table, columns = read_named(path, _STUCK_CELLS)
    states = columns["state"]
    if "tile" not in columns and len(table.columns) > len(columns):
        note(table.name, "has no column named tile, so all its cells are on tile 0")
    elif "tile" in columns and columns["tile"].heading.key != "tile":
        note(table.name, f"has its tiles in the column {columns['tile'].name}")
    tiles = _positions(columns["tile"]) if "tile" in columns else [0] * len(states.cells)
    positions = zip(tiles, _positions(columns["row"]), _positions(columns["column"]), strict=True)
    cells: dict[tuple[int, int, int], bool] = {}
    for row, (position, state) in enumerate(zip(positions, states.cells, strict=True)):
        on = _STATES.get("".join(word for word in words_of(state) if word not in ("stuck", "at")))
        if on is None:
            raise states.error(row, "is not known. Write on or off")
        if cells.setdefault(position, on) != on:
            raise states.error(row, "contradicts an earlier line for that cell. Remove one of them")
    table.account(columns.values())
    return tuple(StuckCell(*position, on) for position, on in sorted(cells.items()))


def _positions(column: Column) -> list[int]:
    numbers = column.numbers()
    for row, number in enumerate(numbers):
        if number < 0 or not number.is_integer():
            raise column.error(row, "is not a position. Count in whole numbers from 0")
    return [int(number) for number in numbers]


def _clock_times_s(column: Column) -> NDArray[np.float64]:
    """Return a column of clock times or timestamps as seconds from the earliest."""
    times_s = []
    for row, time in enumerate(column.times()):
        if time is None or time.form is Form.NUMBER:
            raise column.error(row, "is not a clock time like the others. Mend or remove that line")
        times_s.append(time.value + DAY_S * (time.dates[0] - date(2000, 1, 1)).days if time.dates else time.value)
    return np.asarray(np.array(times_s) - min(times_s))


def _conductances(table: Table, column: Column, unit: str, name: str, all_columns: Sequence[Column]) -> list[float]:
    """Return a column of a write table in siemens, or in levels if that is the `unit`.

    The unit in the column's heading is used, or else `unit`, which is `hardware.write_table_unit`. If that is at its
    default, a unit that another column or a line above the header states comes first.
    """
    stated = column.heading.unit(SIEMENS)
    if unit == "level" or (not stated and column.heading.key == heading_of(name).key and column.heading.aside):
        return column.numbers(scale=scale_of(unit, SIEMENS) or 1.0)
    if stated and unit != SIEMENS and scale_of(stated, SIEMENS) != scale_of(unit, SIEMENS):
        raise UserError(
            f"{table.place} has {column.name}, but hardware.write_table_unit is {unit}. Leave that setting out."
        )
    if not stated and unit == SIEMENS:
        of_others = filter(None, (other.heading.unit(SIEMENS) for other in all_columns))
        unit = next(of_others, None) or table.stated_unit(SIEMENS) or unit
    return column.numbers(SIEMENS, scale_in(column, SIEMENS, unit))
