"""The sections of a report that only some models have: decision rules, variants, analog settings and tiles."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import torch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hwtrain.evaluation.cross_validation import TrainedFolds
from hwtrain.evaluation.variants import rule_curves, variant_rows
from hwtrain.evaluation.window_metrics import Curve
from hwtrain.report.plots.figures import BLUE, GREEN, GREY, ORANGE, PINK, RED, Data, new_figure, styled
from hwtrain.report.sections import HasSections, Section, Table
from hwtrain.training.abilities import CellMap, DrawsCells, ListsDesign
from hwtrain.training.detector import Detector

_MOST_MAPS = 16
_MARKS = (("^", RED), ("v", "#00e5ff"), ("o", ORANGE))


@torch.no_grad()
def model_sections(
    trained_folds: TrainedFolds, final: Detector, cost_figures: Mapping[str, Any], data: Data
) -> list[Section]:
    """Return a section for each ability that the models have. `final` is the one trained on all the data."""
    sections, (first, fold) = [], trained_folds.pairs[0]
    with styled():
        if curves := rule_curves(trained_folds):
            caption = "Each rule with the published settings, on the first chip of each fold."
            summary = {f"rules/auroc_{rule}": curve.area for rule, curve in curves.items()}
            figures = {"rules": _rules(curves, data)}
            sections.append(Section("Decision rules", figures=figures, caption=caption, summary=summary))
        if rows := variant_rows(trained_folds, cost_figures):
            caption = "Each fold's best set of feature-channel pairs of each size, tested on the fold's first chip."
            figures = {"variants": _variants(rows, data)}
            sections.append(Section("Size and power", figures=figures, caption=caption, results={"variants": rows}))
        if isinstance(final, ListsDesign) and (design := final.design()):
            cells = [[cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row.values()] for row in design]
            table, caption = Table(list(design[0]), cells), "The settings of the final model, trained on all the data."
            sections.append(Section("Analog settings", table=table, caption=caption, results={"design": design}))
        if isinstance(final, HasSections):
            sections += final.report_sections()
        chip = fold.chips(trained_folds.hardware, 1)[0]
        if isinstance(first, DrawsCells) and (maps := first.cell_maps(trained_folds.hardware, chip, fold.training)):
            caption = "The cells of the first fold's model on its first chip, with their faults marked."
            sections.append(Section("Tiles", figures={"tiles": _cell_maps(maps, data)}, caption=caption))
    return sections


def _rules(curves: Mapping[str, Curve], data: Data) -> Figure:
    figure = new_figure(8, 3.4, data)
    axes = figure.subplots()
    styles = zip(cycle((BLUE, GREEN, PINK, ORANGE, RED, GREY)), cycle(("-", "--", ":")))
    for (rule, curve), (colour, line) in zip(curves.items(), styles, strict=False):
        axes.plot(*curve[:2], line, color=colour, label=f"{rule}, AUROC {curve.area:.4f}")
    axes.set(xlabel="False positive rate", ylabel="True positive rate")
    axes.legend(loc="lower right", fontsize=8)
    return figure


def _cell_maps(cell_maps: Sequence[CellMap], data: Data) -> Figure:
    shown = cell_maps[:_MOST_MAPS]
    columns = min(4, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(9, 0.8 + 2.2 * rows, data)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    highest = max(float(cells.values.max()) for cells in shown)
    for axes, cells in zip(grid, shown, strict=False):
        image = axes.imshow(cells.values.cpu().numpy(), cmap="gray", vmin=0, vmax=highest, interpolation="nearest")
        for mask, (marker, colour) in zip(cells.marks.values(), _MARKS, strict=False):
            row, column = mask.cpu().nonzero().T
            axes.scatter(column, row, s=22 if len(row) < 20 else 4, marker=marker, color=colour, linewidths=0)
        axes.set_title(cells.title if len(cells.title) < 32 else f"{cells.title[:30]}…", fontsize=8)
    for axes in grid:
        axes.set_axis_off()
    figure.colorbar(image, ax=grid.tolist(), label=shown[0].quantity, shrink=0.7)
    handles = [
        Line2D([], [], linestyle="", marker=marker, color=colour, label=name)
        for name, (marker, colour) in zip(shown[0].marks, _MARKS, strict=False)
    ]
    title = f"the first {len(shown)} of {len(cell_maps)}" if len(shown) < len(cell_maps) else None
    figure.legend(handles=handles, loc="outside lower center", ncols=len(_MARKS), title=title)
    return figure


def _variants(rows: Sequence[Mapping[str, float]], data: Data) -> Figure:
    figure = new_figure(8, 2.6, data)
    by_size, by_power = figure.subplots(1, 2, sharey=True)
    sizes, scores = [row["pairs"] for row in rows], [row["youden_j"] for row in rows]
    by_size.plot(sizes, scores, "o-", color=GREEN)
    by_size.set(xlabel="Feature-channel pairs", ylabel="Youden's J", xticks=sizes)
    by_power.plot([1e6 * row["average_power_w"] for row in rows], scores, "o-", color=GREEN)
    by_power.set(xlabel="Average power (\N{MICRO SIGN}W)")
    return figure
