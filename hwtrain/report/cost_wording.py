"""The cost tables, for the terminal, the pages and results.json."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.ticker import EngFormatter

from hwtrain.cost.account import Account
from hwtrain.cost.table import Cost
from hwtrain.report.sections import Table

_COLUMNS = {
    "area_mm2": ("Area (mm²)", ""),
    "power_w": ("Power", "W"),
    "latency_s": ("Latency", "s"),
    "energy_j": ("Energy", "J"),
    "full_energy_j": ("Energy, all reads counted", "J"),
}


def quantity(value: float, unit: str) -> str:
    """Return a value to four digits, with an SI prefix if it has a unit."""
    return str(EngFormatter(unit)(float(f"{value:.4g}"))) if unit else f"{value:.4g}"


def account_table(account: Account) -> Table:
    """Return a row for each part of the whole chip, with the source of its figure, and one for the total."""

    def cells(power_w: float) -> list[str]:
        return [quantity(power_w, "W"), quantity(power_w * account.window_s, "J")]

    rows = [[load.name, load.group, f"{load.pieces:,.6g}", *cells(load.power_w), load.origin] for load in account.loads]
    headings = ["Part", "Group", "Count", "Average power", "Energy per decision", "Source"]
    return Table(headings, [*rows, ["Total", "", "", *cells(account.average_power_w), ""]])


def account_sentences(account: Account) -> list[str]:
    """Return a sentence with the chip's average power, energy per decision and latency, and the account's notes."""
    power, energy = quantity(account.average_power_w, "W"), quantity(account.average_power_w * account.window_s, "J")
    totals = (
        f"The whole chip takes {power} on average, which is {energy} per decision. The latency is "
        f"{quantity(account.latency_s, 's')}, from the start of a window to its decision."
    )
    return [totals, *account.notes]


def by_group(rows: Iterable[Mapping[str, Any]]) -> dict[str, float]:
    """Return the average power of each group, from an account's rows as results.json has them."""
    powers_w: dict[str, float] = {}
    for row in rows:
        powers_w[row["group"]] = powers_w.get(row["group"], 0.0) + float(row["average_power_w"])
    return powers_w


def cost_results(account: Account) -> dict[str, Any]:
    """Return the cost as results.json has it: counted for the whole chip, and as the system's paper counts it."""
    rows = [
        {"group": load.group, "name": load.name, "pieces": load.pieces, "origin": load.origin}
        | {"average_power_w": load.power_w, "decision_energy_j": load.energy_j}
        for load in account.loads
    ]
    return cost_rows(account.paper) | {"account": rows, "notes": list(account.notes)}


def cost_table(cost: Cost) -> Table:
    """Return a row for each component and one for the total. Columns that no component has are left out."""
    rows = cost_rows(cost)["components"]
    totals = {key.removeprefix("cost/"): total for key, total in cost.summary().items()}
    keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]

    def cells(row: Mapping[str, Any]) -> list[str]:
        return ["" if row[key] is None else quantity(row[key], _COLUMNS[key][1]) for key in keys]

    body = [[row["name"], f"{row['pieces']:,.6g}", *cells(row)] for row in rows]
    return Table(["Component", "Count", *(_COLUMNS[key][0] for key in keys)], [*body, ["Total", "", *cells(totals)]])


def cost_sentences(cost: Cost) -> list[str]:
    """Return sentences on the time and the energy of a decision, and on what the figures leave out."""
    details, energy = cost.details, quantity(cost.power_w * cost.latency_s, "J")
    sentences = [f"As its paper counts it, a decision takes {quantity(cost.latency_s, 's')} and {energy}.", *cost.notes]
    if "full_energy_j" in details:
        sentences.append(
            f"With every read counted, and converters on only while they work, it takes "
            f"{quantity(details['full_latency_s'], 's')} and {quantity(details['full_energy_j'], 'J')}. "
            f"With all rows at the read voltage, the programmed cells draw {quantity(details['array_power_w'], 'W')}."
        )
    return [*sentences, f"The paper's count leaves out {cost.leaves_out}."]


def cost_rows(cost: Cost) -> dict[str, Any]:
    """Return the paper's count as results.json has it. A component's figures are totals over all its instances."""
    components = [
        part._asdict()
        | {"power_w": part.pieces * part.power_w, "area_mm2": part.area_mm2 and part.pieces * part.area_mm2}
        | {"energy_j": part.latency_s and part.pieces * part.power_w * part.latency_s}
        for part in cost.components
    ]
    return {"components": components, "leaves_out": cost.leaves_out, "cells": dict(cost.cells)}
