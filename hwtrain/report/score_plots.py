"""The plots of a training run or an evaluation."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hwtrain.evaluation.event_scores import Tested
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.report.figures import BLUE, GREEN, GREY, ORANGE, PINK, RED, Data, new_figure, peaks_of, styled, time_unit
from hwtrain.report.hfo_plots import hfo_figures
from hwtrain.training.detector import CellMap

_MOST_MAPS = 16
_MARKS = (("^", RED), ("v", "#00e5ff"), ("o", ORANGE))


def score_figures(evaluation: Evaluation, data: Data) -> dict[str, Figure]:
    with styled():
        figures = {
            "stages": _stages(evaluation, data),
            "chips": _chips(evaluation, data),
            "confusion": _confusion(evaluation, data),
            "roc": _roc(evaluation, data),
        }
        if evaluation.scores["hardware"].events:
            figures["timeline"] = _timeline(evaluation.scores["hardware"].first_chip, data)
        if evaluation.hfo_rates:
            figures |= hfo_figures(evaluation.hfo_rates, evaluation.hfo_examples, data)
        if evaluation.variants:
            figures["variants"] = _variants(evaluation.variants, data)
        if evaluation.rule_curves:
            figures["rules"] = _rules(evaluation, data)
        if evaluation.cell_maps:
            figures["tiles"] = _cell_maps(evaluation.cell_maps, data)
    return figures


def _stages(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3.2, data)
    axes = figure.subplots()
    for row, (key, score) in enumerate(evaluation.scores.items()):
        colour = {"baseline": GREY, "hardware": GREEN}.get(key, ORANGE if score.on_chips else BLUE)
        by_fold, mean = 100 * score.population.accuracy.mean(axis=1), 100 * score.population.mean
        axes.plot(by_fold, np.full(len(by_fold), row), "|", color=colour, markersize=9)
        axes.plot(mean, row, "o", color=colour, markersize=7)
        axes.annotate(f"{mean:.2f}", (mean, row), (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.axvline(100 * evaluation.scores["baseline"].population.mean, color=GREY, linestyle=":", linewidth=1)
    axes.set_yticks(range(len(evaluation.scores)), [score.title for score in evaluation.scores.values()])
    axes.set(
        xlabel="accuracy (%): all test windows (dot) and each fold (tick)", ylim=(len(evaluation.scores) - 0.5, -0.8)
    )
    return figure


def _chips(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3, data)
    by_fold, against_software = figure.subplots(1, 2)
    chips, software = (evaluation.scores[key].population for key in ("hardware", "software"))
    folds, count = chips.accuracy.shape
    across = np.arange(1, folds + 1)[:, None] + 0.5 * ((np.arange(count) + 0.5) / count - 0.5)
    by_fold.plot(across.ravel(), 100 * chips.accuracy.ravel(), ".", color=GREEN, alpha=0.6, label="a chip")
    ends = np.arange(1, folds + 1) + np.array([[-0.35], [0.35]])
    by_fold.hlines(100 * software.accuracy[:, 0], *ends, color=BLUE, label="software")
    by_fold.set(xlabel="fold", ylabel="accuracy (%)")
    by_fold.locator_params(axis="x", integer=True)
    against_software.hist(-100 * chips.loss(software).ravel(), bins=20, color=GREEN)
    against_software.axvline(-100 * evaluation.yield_margin, color=RED, linestyle="--", label="yield limit")
    against_software.set(xlabel="chip minus software (points)", ylabel="chips")
    against_software.locator_params(axis="y", integer=True)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _confusion(evaluation: Evaluation, data: Data) -> Figure:
    classes = data["classes"]
    figure = new_figure(8, 2.4 + 0.25 * len(classes), data)
    for axes, key in zip(figure.subplots(1, 2, sharey=True), ("software", "hardware"), strict=True):
        score = evaluation.scores[key]
        counts = score.confusion.numpy()
        shares = counts / counts.sum(axis=1, keepdims=True)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for (true, called), share in np.ndenumerate(shares):
            text = f"{counts[true, called]:,.0f}\n{100 * share:.1f} %"
            axes.text(called, true, text, ha="center", va="center", color="white" if share > 0.5 else "black")
        axes.set_xticks(range(len(classes)), classes)
        axes.set_yticks(range(len(classes)), classes)
        axes.set(title=score.title, xlabel="predicted class", ylabel="true class" if key == "software" else "")
    return figure


def _roc(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3.2, data)
    whole, corner = figure.subplots(1, 2)
    for key, colour in (("hardware", GREEN), ("baseline", GREY), ("software", BLUE)):
        score = evaluation.scores[key]
        label = f"{score.title}, AUROC {score.metrics['auroc']:.4f}"
        for index, curve in enumerate(score.curves):
            width = 1.5 if len(score.curves) == 1 else 0.5
            whole.plot(*curve, color=colour, linewidth=width, label=None if index else label)
            corner.plot(*curve, color=colour, linewidth=width)
    whole.set(xlabel="false positive rate", ylabel="true positive rate")
    false, true = map(np.asarray, evaluation.scores["hardware"].curves[0])
    reach = min(1.0, max(0.1, 3 * float(np.maximum(false, 1 - true).min())))
    corner.set(
        xlabel="false positive rate (the corner, enlarged)", xlim=(-reach / 50, reach), ylim=(1 - reach, 1 + reach / 50)
    )
    whole.legend(loc="lower right", fontsize=8)
    return figure


def _rules(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3.4, data)
    axes = figure.subplots()
    styles = zip(cycle((BLUE, GREEN, PINK, ORANGE, RED, GREY)), cycle(("-", "--", ":")))
    for (rule, curve), (colour, line) in zip(evaluation.rule_curves.items(), styles, strict=False):
        axes.plot(*curve[:2], line, color=colour, label=f"{rule}, AUROC {curve.area:.4f}")
    axes.set(xlabel="false positive rate", ylabel="true positive rate")
    axes.legend(loc="lower right", fontsize=8)
    return figure


def _timeline(folds: Sequence[Tested], data: Data) -> Figure:
    figure = new_figure(8, 2.6, data)
    axes = figure.subplots()
    order = np.concatenate([each.windows.positions for each in folds]).argsort()
    smoothed = np.concatenate([each.smoothed for each in folds])[order]
    thresholds = np.concatenate([np.full(len(each.smoothed), each.trigger.threshold) for each in folds])[order]
    labelled = np.concatenate([each.windows.episodes >= 0 for each in folds])[order]
    (unit, unit_s), steps = time_unit(len(order) * data["window_s"]), np.arange(len(order))
    times = steps * data["window_s"] / unit_s
    borders = np.flatnonzero(np.diff(labelled, prepend=False, append=False)).reshape(-1, 2) * data["window_s"] / unit_s
    spans = [(begin, end - begin) for begin, end in borders]
    axes.broken_barh(spans, (-0.03, 1.06), color=ORANGE, alpha=0.4, label=data["positive"])
    axes.plot(*peaks_of(times, smoothed, steps), color=GREEN, linewidth=0.8, label="smoothed score")
    axes.plot(*peaks_of(times, thresholds, steps), color=RED, linestyle="--", linewidth=1, label="threshold")
    axes.set(xlabel=f"test time ({unit})", ylabel="score", xlim=(0, times[-1]), ylim=(-0.03, 1.03))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _cell_maps(cell_maps: Sequence[CellMap], data: Data) -> Figure:
    shown = cell_maps[:_MOST_MAPS]
    columns = min(4, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(9, 0.8 + 2.2 * rows, data)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    highest = max(float(each.values.max()) for each in shown)
    for axes, each in zip(grid, shown, strict=False):
        image = axes.imshow(each.values.cpu().numpy(), cmap="gray", vmin=0, vmax=highest, interpolation="nearest")
        for mask, (marker, colour) in zip(each.marks.values(), _MARKS, strict=False):
            row, column = mask.cpu().nonzero().T
            axes.scatter(column, row, s=22 if len(row) < 20 else 4, marker=marker, color=colour, linewidths=0)
        axes.set_title(each.title if len(each.title) < 32 else f"{each.title[:30]}…", fontsize=8)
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
    by_size.set(xlabel="pairs of a feature and a channel", ylabel="Youden's J", xticks=sizes)
    by_power.plot([1e6 * row["power_w"] for row in rows], scores, "o-", color=GREEN)
    by_power.set(xlabel="power (\N{MICRO SIGN}W)")
    return figure
