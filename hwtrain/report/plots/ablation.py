"""The plots of an ablation."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hwtrain.evaluation.ablation.findings import Ablation
from hwtrain.evaluation.ablation.plan import GRID, Point
from hwtrain.report.plots.figures import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, Data, new_figure, styled
from hwtrain.report.setting_labels import label_of
from hwtrain.report.wording import capitalised

_STAGE_COLOURS = (BLUE, ORANGE, GREEN, PINK)
_REPAIR_COLOURS = (RED, ORANGE, GREEN, BLUE)
_LOW_YIELD = "yield too low"


def ablation_figures(ablation: Ablation, stages: Mapping[str, str], data: Data) -> dict[str, Figure]:
    """Return the plots of an ablation's axes, repairs and grid by their keys. `stages` has the stages' titles."""
    figures = {}
    with styled():
        if ablation.plan.axes:
            figures["axes"] = _axes(ablation, stages, data)
        for key in ablation.plan.axes:
            if ablation.repairs(key):
                figures[f"repairs_{key}"] = _repairs(ablation, key, stages, data)
        if ablation.plan.grid:
            figures["grid"] = _grid(ablation, stages, data)
    return figures


def _axes(ablation: Ablation, stages: Mapping[str, str], data: Data) -> Figure:
    keys = list(ablation.plan.axes)
    columns = min(2, len(keys))
    rows = math.ceil(len(keys) / columns)
    figure = new_figure(8.5, 0.9 + 2.4 * rows, data)
    colours = dict(zip(stages, cycle(_STAGE_COLOURS)))
    for index, key in enumerate(keys, 1):
        axes = figure.add_subplot(rows, columns, index, sharey=next(iter(figure.axes), None))
        for weights in ablation.plan.weights:
            _band(axes, ablation, ablation.curve(key, weights), stages[weights], colours[weights])
        _frame(axes, ablation, key)
    _legend(figure)
    return figure


def _repairs(ablation: Ablation, key: str, stages: Mapping[str, str], data: Data) -> Figure:
    figure = new_figure(9, 3.6, data)
    panels = figure.subplots(1, len(ablation.plan.weights), sharey=True, squeeze=False)[0]
    for axes, weights in zip(panels, ablation.plan.weights, strict=True):
        for repair, colour in zip(ablation.repairs(key), cycle(_REPAIR_COLOURS)):
            _band(axes, ablation, ablation.curve(key, weights, repair), repair, colour)
        _frame(axes, ablation, key)
        axes.tick_params(axis="x", labelrotation=60)
        axes.set_title(stages[weights])
        axes.label_outer()
    _legend(figure)
    return figure


def _band(axes: Axes, ablation: Ablation, curve: Sequence[Point], label: str, colour: str) -> None:
    scores, means = [ablation.results[point].chip_scores for point in curve], list(map(ablation.score_of, curve))
    low, high = ([100 * ablation.yield_criterion.quantile(chips, share) for chips in scores] for share in (0.05, 0.95))
    axes.fill_between(range(len(curve)), low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(100 * np.array(means), "o-", color=colour, markersize=3, linewidth=1.3, label=label)
    # Mark the points that reach the target score but not the target yield, which would otherwise seem to pass.
    for position, (point, mean) in enumerate(zip(curve, means, strict=True)):
        if mean >= ablation.target and not ablation.meets_target(point):
            axes.plot(position, 100 * mean, "x", color=INK, markersize=7, label=_LOW_YIELD)


def _legend(figure: Figure) -> None:
    pairs = (pair for axes in figure.axes for pair in zip(*axes.get_legend_handles_labels(), strict=True))
    handles = {label: handle for handle, label in pairs}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6)


def _frame(axes: Axes, ablation: Ablation, key: str) -> None:
    values, label = ablation.plan.axes[key], label_of(key)
    axes.axhline(100 * ablation.target, color=GREY, linestyle="--", linewidth=1, label="target")
    axes.set_xticks(range(len(values)), [label.number(value) for value in values])
    axes.set(xlabel=label.axis_title, ylabel=f"{capitalised(ablation.title)} (%)")
    for tick, value in zip(axes.get_xticklabels(), values, strict=True):
        tick.set_fontweight("bold" if value == ablation.plan.own[key] else "normal")


def _grid(ablation: Ablation, stages: Mapping[str, str], data: Data) -> Figure:
    (row_key, rows), (column_key, columns) = ablation.plan.grid.items()
    points = [point for point in ablation.results if point.sweep == GRID]
    scores = 100 * np.array(list(map(ablation.score_of, points))).reshape(len(rows), len(columns))
    figure = new_figure(8, 1.9 + 0.5 * len(rows), data)
    axes = figure.subplots()
    dark = scores > scores.min() + 0.6 * np.ptp(scores)
    axes.imshow(scores, cmap="Blues", aspect="auto")
    for ((row, column), value), point in zip(np.ndenumerate(scores), points, strict=True):
        text = f"{value:.2f} ✓" if ablation.meets_target(point) else f"{value:.2f}"
        axes.text(column, row, text, ha="center", va="center", color="white" if dark[row, column] else "black")
    across, down = label_of(column_key), label_of(row_key)
    axes.set_xticks(range(len(columns)), [across.number(value) for value in columns])
    axes.set_yticks(range(len(rows)), [down.number(value) for value in rows])
    title = f"{stages[ablation.plan.weights[-1]]} weights: {ablation.title} (%), ✓ meets the target"
    axes.set(xlabel=across.axis_title, ylabel=down.axis_title, title=title)
    return figure
