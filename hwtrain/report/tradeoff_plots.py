"""Accuracy against what it costs."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hwtrain.report.figures import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, Data, logarithmic, new_figure, styled

_MOST_NAMED = 14


def front_figure(rows: Sequence[Mapping[str, Any]], data: Data) -> Figure:
    """Return a plot of a search's candidates, by validation accuracy against energy, with their Pareto front."""
    points = sorted((row["energy_j"], 100 * row["validation_accuracy"], row["on_front"]) for row in rows)
    with styled():
        figure = new_figure(8, 3.4, data)
        axes = figure.subplots()
        axes.plot(*zip(*(point[:2] for point in points), strict=True), "o", color=GREY, label="candidate")
        front = zip(*(point[:2] for point in points if point[2]), strict=True)
        axes.plot(*front, "o-", color=GREEN, drawstyle="steps-post", label="front")
        _in_decades(axes, "J", [point[0] for point in points])
        axes.set(xlabel="energy of a decision", ylabel="validation accuracy on chips (%)")
        axes.legend()
    return figure


def power_figure(summaries: Mapping[str, Mapping[str, float]], data: Data) -> Figure:
    """Return a plot of accuracy on chips against power, for the runs that draw any."""
    shown = {name: summary for name, summary in summaries.items() if summary.get("cost/power_w")}
    with styled():
        figure = new_figure(8, 3.6, data)
        axes, styles = figure.subplots(), zip(cycle((GREEN, BLUE, ORANGE, PINK, RED, INK, GREY)), cycle("osD^v"))
        for (name, summary), (colour, marker) in zip(shown.items(), styles, strict=False):
            power_w, mean = summary["cost/power_w"], 100 * summary["hardware/accuracy"]
            axes.plot([power_w] * 2, [100 * summary["hardware/accuracy_p05"], mean], color=colour, linewidth=1)
            axes.plot(power_w, mean, marker, color=colour, label=f" {name[-40:]}")  # a legend skips a leading _
        _in_decades(axes, "W", [summary["cost/power_w"] for summary in shown.values()] or [1.0])
        axes.set(xlabel="power", ylabel="accuracy on chips (%):\nmean and 5th percentile")
        if 0 < len(shown) <= _MOST_NAMED:
            figure.legend(loc="outside right center")
    return figure


def _in_decades(axes: Axes, unit: str, values: Sequence[float]) -> None:
    logarithmic(axes.xaxis)
    axes.set_xlim(min(values) / 4, 4 * max(values))
    axes.xaxis.set_major_formatter(EngFormatter(unit))
