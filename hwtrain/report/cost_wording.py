"""The cost table, for the terminal, the pages and results.json."""

from collections.abc import Mapping
from typing import Any

from matplotlib.ticker import EngFormatter

from hwtrain.cost.table import Cost
from hwtrain.report.sections import Table

_COLUMNS = {
    "area_mm2": ("Area (mm²)", ""),
    "power_w": ("Power", "W"),
    "latency_s": ("Latency", "s"),
    "energy_j": ("Energy", "J"),
    "full_energy_j": ("Every read", "J"),
}


def quantity(value: float, unit: str) -> str:
    """Return a value to four digits, with an SI prefix if it has a unit."""
    return str(EngFormatter(unit)(float(f"{value:.4g}"))) if unit else f"{value:.4g}"


def cost_table(cost: Cost) -> Table:
    """Return a row for each component and one for the total. Columns that no component has are left out."""
    rows = cost_rows(cost)["components"]
    totals = {key.removeprefix("cost/"): total for key, total in cost.summary().items()}
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]

    def cells(row: Mapping[str, Any]) -> list[str]:
        return ["" if row[key] is None else quantity(row[key], _COLUMNS[key][1]) for key in keys]

    body = [[row["name"], f"{row['pieces']:,.6g}", *cells(row)] for row in rows]
    return Table(["Component", "Pieces", *(_COLUMNS[key][0] for key in keys)], [*body, ["Total", "", *cells(totals)]])


def cost_sentences(cost: Cost) -> list[str]:
    """Return sentences on the time and the energy of a decision, and on what the figures leave out."""
    details, energy = cost.details, quantity(cost.power_w * cost.latency_s, "J")
    sentences = [f"A decision takes {quantity(cost.latency_s, 's')} and {energy}.", *cost.notes]
    if "full_energy_j" in details:
        sentences.append(
            f"With every read counted, and converters on only while they work, it takes "
            f"{quantity(details['full_latency_s'], 's')} and {quantity(details['full_energy_j'], 'J')}. "
            f"With all rows at the read voltage, the programmed cells draw {quantity(details['array_power_w'], 'W')}."
        )
    return [*sentences, f"The figures leave out {cost.leaves_out}."]


def cost_rows(cost: Cost) -> dict[str, Any]:
    """Return the cost as results.json has it. Each component's figures are those of all its pieces."""
    components = [
        part._asdict()
        | {"power_w": part.pieces * part.power_w, "area_mm2": part.area_mm2 and part.pieces * part.area_mm2}
        | {"energy_j": part.latency_s and part.pieces * part.power_w * part.latency_s}
        for part in cost.components
    ]
    return {"components": components, "leaves_out": cost.leaves_out, "cells": dict(cost.cells)}
