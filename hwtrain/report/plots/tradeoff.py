"""Plots that compare designs, runs or patients: the score against power or energy, and the score by patient."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from hwtrain.report.plots.figures import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, Data, new_figure, styled
from hwtrain.report.wording import capitalised
from hwtrain.utils.notes import some_of

_MOST_NAMED = 14
_REFERENCE_MARKERS = {
    "chance": ("chance", "x", GREY),
    "linear": ("linear", "|", INK),
    "software": ("software", "+", BLUE),
}


def front_figure(rows: Sequence[Mapping[str, Any]], objective: str, title: str, data: Data) -> Figure:
    """Return a plot of candidates by score and `objective`, with their Pareto front. `title` names the score."""
    rows = sorted(rows, key=lambda row: row[objective])

    def points(key: str, wanted: bool) -> tuple[list[float], list[float]]:
        chosen = [row for row in rows if row[key] == wanted]
        return [row[objective] for row in chosen], [100 * row["validation_score"] for row in chosen]

    with styled():
        figure = new_figure(8, 3.4, data)
        axes = figure.subplots()
        axes.plot(*points("within_limits", True), "o", color=GREY, label="candidate")
        if not all(row["within_limits"] for row in rows):
            axes.plot(*points("within_limits", False), "x", color=RED, label="breaks a limit")
        axes.plot(*points("on_front", True), "o-", color=GREEN, drawstyle="steps-post", label="Pareto front")
        _in_decades(axes, objective[-1].upper(), [row[objective] for row in rows])
        label = "Energy per decision" if objective == "energy_j" else "Average power of the whole chip"
        axes.set(xlabel=label, ylabel=f"{capitalised(title)} on chips,\nin validation (%)")
        axes.legend()
    return figure


def power_figure(summaries: Mapping[str, Mapping[str, float]], title: str, data: Data) -> Figure:
    """Return a plot of the score on chips, called `title`, against average power. Runs with no power are only named."""
    key = "cost/average_power_w"
    shown = {name: summary for name, summary in summaries.items() if summary.get(key)}
    with styled():
        figure = new_figure(8, 3.6 if shown else 0.6, data)
        axes, styles = figure.subplots(), zip(cycle((GREEN, BLUE, ORANGE, PINK, RED, INK, GREY)), cycle("osD^v"))
        for (name, summary), (colour, marker) in zip(shown.items(), styles, strict=False):
            power_w, mean = summary[key], 100 * summary["hardware/score"]
            ends = [100 * summary.get(f"hardware/score_{end}", mean / 100) for end in ("low", "high")]
            axes.plot([power_w] * 2, ends, color=colour, linewidth=1)
            if "linear/score" in summary:
                axes.plot(power_w, 100 * summary["linear/score"], "_", color=INK, markersize=14)
            axes.plot(power_w, mean, marker, color=colour, label=f" {name[-40:]}")  # a legend skips a leading _
        _in_decades(axes, "W", [summary[key] for summary in shown.values()] or [1.0])
        axes.set_xlabel("Average power of the whole chip")
        axes.set_ylabel(f"{capitalised(title)} on chips (%), with its 95 %\ninterval. A dash is the linear model.")
        if missing := [name[-40:] for name in summaries if name not in shown]:
            axes.set_title(f"Not shown, since they have no average power: {some_of(missing)}", fontsize=8, wrap=True)
        if not shown:
            axes.set_axis_off()
        elif len(shown) <= _MOST_NAMED:
            figure.legend(loc="outside right center")
    return figure


def patients_figure(summaries: Mapping[str, Mapping[str, float]], title: str, data: Data) -> Figure:
    """Return a plot of each patient's score on chips with its interval, beside the software model and references."""
    rows = range(len(summaries))
    with styled():
        figure = new_figure(8, 1.2 + 0.22 * min(len(summaries), 100), data)
        axes = figure.subplots()

        def percentages(key: str) -> list[float]:
            return [100 * summary.get(key, math.nan) for summary in summaries.values()]

        axes.hlines(rows, percentages("hardware/score_low"), percentages("hardware/score_high"), GREEN, linewidth=1)
        for key, (label, marker, colour) in _REFERENCE_MARKERS.items():
            axes.plot(percentages(f"{key}/score"), rows, marker, color=colour, label=label, markersize=7)
        axes.plot(percentages("hardware/score"), rows, "o", color=GREEN, label="on chips", markersize=5)
        axes.set_yticks(rows, [name[-30:] for name in summaries])
        axes.set(xlabel=f"{capitalised(title)} (%), with its 95 % interval on chips", ylim=(len(rows) - 0.5, -0.5))
        figure.legend(loc="outside right center")
    return figure


def _in_decades(axes: Axes, unit: str, values: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xlim(min(values) / 4, 4 * max(values))
    axes.xaxis.set(major_formatter=EngFormatter(unit), minor_formatter=NullFormatter())
