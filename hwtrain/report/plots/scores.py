"""The plots of a training run or an evaluation."""

import numpy as np
from matplotlib.figure import Figure

from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.plots.figures import BLUE, GREEN, GREY, ORANGE, PINK, RED, Data, new_figure, styled
from hwtrain.report.wording import capitalised


def score_figures(evaluation: Evaluation, data: Data) -> dict[str, Figure]:
    """Return the plots that every task and model has, by their keys."""
    with styled():
        return {
            "stages": _stages(evaluation, data),
            "chips": _chips(evaluation, data),
            "confusion": _confusion(evaluation, data),
            "roc": _roc(evaluation, data),
        }


def _stages(evaluation: Evaluation, data: Data) -> Figure:
    estimates, scores = evaluation.estimates, evaluation.scores
    if (lowest := min(estimates[key].interval.low for key in scores)) - estimates["chance"].value > 1 - lowest:
        del estimates["chance"]  # it is so far below the others that it would squeeze them together
    figure = new_figure(8, 0.8 + 0.4 * len(estimates), data)
    axes = figure.subplots()
    for row, (key, estimate) in enumerate(estimates.items()):
        colour = GREY if key in REFERENCES else GREEN if key == "hardware" else ORANGE if scores[key].on_chips else BLUE
        mean, low, high = 100 * np.array(estimate.interval)
        axes.plot([low, high], [row, row], color=colour, linewidth=1.5)
        axes.plot(mean, row, "o", color=colour, markersize=7)
        axes.annotate(f"{mean:.2f}", (mean, row), (0, 6), textcoords="offset points", ha="center", fontsize=8)
    axes.axvline(100 * estimates["linear"].value, color=GREY, linestyle=":", linewidth=1)
    axes.set_yticks(range(len(estimates)), [scores[key].title if key in scores else "Chance" for key in estimates])
    axes.set(
        xlabel=f"{capitalised(evaluation.rules.criterion.title)} (%), with its 95 % confidence interval",
        ylim=(len(estimates) - 0.5, -0.8),
    )
    return figure


def _chips(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3, data)
    by_fold, against_software = figure.subplots(1, 2)
    yield_criterion, chip_scores = evaluation.yield_criterion, evaluation.scores["hardware"].result.chip_scores
    chips, software = yield_criterion.population(chip_scores), yield_criterion.population(yield_criterion.software)
    folds, count = chips.values.shape
    across = np.arange(1, folds + 1)[:, None] + 0.5 * ((np.arange(count) + 0.5) / count - 0.5)
    by_fold.plot(across.ravel(), 100 * chips.values.ravel(), ".", color=GREEN, alpha=0.6, label="a chip")
    ends = np.arange(1, folds + 1) + np.array([[-0.35], [0.35]])
    by_fold.hlines(100 * software.values[:, 0], *ends, color=BLUE, label="software")
    label = "Fold" if folds == len(yield_criterion.windows) else "Group of folds"
    by_fold.set(xlabel=label, ylabel=f"{capitalised(chip_scores.criterion.title)} (%)")
    by_fold.locator_params(axis="x", integer=True)
    losses = yield_criterion.loss(chip_scores).ravel().round(9)  # losses that differ only by rounding cannot be binned
    against_software.hist(-100 * losses, bins=20, color=GREEN)
    against_software.axvline(-100 * evaluation.yield_margin, color=RED, linestyle="--", label="yield limit")
    against_software.set(xlabel="Chip's score minus software's (points)", ylabel="Number of chips")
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
        for (true, predicted), share in np.ndenumerate(shares):
            text = f"{counts[true, predicted]:,.0f}\n{100 * share:.1f} %"
            axes.text(predicted, true, text, ha="center", va="center", color="white" if share > 0.5 else "black")
        axes.set_xticks(range(len(classes)), classes)
        axes.set_yticks(range(len(classes)), classes)
        axes.set(title=score.title, xlabel="Predicted class", ylabel="True class" if key == "software" else "")
    return figure


def _roc(evaluation: Evaluation, data: Data) -> Figure:
    figure = new_figure(8, 3.2, data)
    whole, corner = figure.subplots(1, 2)
    for key, colour in (("hardware", GREEN), ("baseline", GREY), ("linear", PINK), ("software", BLUE)):
        score = evaluation.scores[key]
        label = f"{score.title}, AUROC {score.metrics['auroc']:.4f}"
        for index, curve in enumerate(score.curves):
            width = 1.5 if len(score.curves) == 1 else 0.5
            whole.plot(*curve, color=colour, linewidth=width, label=None if index else label)
            corner.plot(*curve, color=colour, linewidth=width)
    whole.set(xlabel="False positive rate", ylabel="True positive rate")
    false, true = map(np.asarray, evaluation.scores["hardware"].curves[0])
    reach = min(1.0, max(0.1, 3 * float(np.maximum(false, 1 - true).min())))
    corner.set(
        xlabel="False positive rate (the corner, enlarged)", xlim=(-reach / 50, reach), ylim=(1 - reach, 1 + reach / 50)
    )
    whole.legend(loc="lower right", fontsize=8)
    return figure
