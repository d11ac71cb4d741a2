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
    """Four digits, with an SI prefix."""
    return str(EngFormatter(unit)(float(f"{value:.4g}"))) if unit else f"{value:.4g}"


def cost_table(cost: Cost) -> Table:
    """Columns that no component has are left out."""
    rows, totals = (
        cost_rows(cost)["components"],
        {key.removeprefix("cost/"): each for key, each in cost.summary().items()},
    )
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]

    def cells(row: Mapping[str, Any]) -> list[str]:
        return ["" if row[key] is None else quantity(row[key], _COLUMNS[key][1]) for key in keys]

    body = [[row["name"], f"{row['pieces']:,.6g}", *cells(row)] for row in rows]
    return Table(["Component", "Pieces", *(_COLUMNS[key][0] for key in keys)], [*body, ["Total", "", *cells(totals)]])


def cost_sentences(cost: Cost) -> list[str]:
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
    """Each component's figures are those of all its pieces."""
    components = [
        each._asdict()
        | {"power_w": each.pieces * each.power_w, "area_mm2": each.area_mm2 and each.pieces * each.area_mm2}
        | {"energy_j": each.latency_s and each.pieces * each.power_w * each.latency_s}
        for each in cost.components
    ]
    return {"components": components, "leaves_out": cost.leaves_out, "cells": dict(cost.cells)}
