"""The phrases that the terminal and the page share."""

from collections.abc import Mapping
from typing import Any

from hwtrain.evaluation.ablation import Ablation
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.evaluation.sweeps import GRID, plain
from hwtrain.recordings.recording import counted

_SHOWS_AS_ZERO = 5e-5


def percent(share: float, decimals: int = 2) -> str:
    """Return a share as a percentage, such as "97.50 %"."""
    return f"{100 * share:.{decimals}f} %"


def duration(seconds: float) -> str:
    """Return a length of time in hours, minutes or seconds, whichever suits it."""
    if seconds >= 5400:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 180 else f"{seconds:.1f} s"


def delay(seconds: float) -> str:
    """Return a delay in seconds, or in milliseconds if it is under half a second."""
    return f"{1000 * seconds:.0f} ms" if 0 < abs(seconds) < 0.5 else f"{seconds:,.1f} s"


def protocol(data: Mapping[str, Any]) -> str:
    """Return a sentence on the data and how it was split into folds."""
    split = f"{data['folds']} folds by {data['split']}" + " (optimistic)" * data["optimistic"]
    title = data["title"][:1].upper() + data["title"][1:]
    return f"{title}: {data['windows']:,} windows from {counted(data['recordings'], 'recording')}, {split}."


def yield_sentence(evaluation: Evaluation) -> str:
    """Return a sentence on the share of chips that work, with its 95 % interval."""
    statistics, accuracy = evaluation.statistics("hardware"), evaluation.scores["hardware"].population.accuracy
    low, high = (percent(statistics[end], 0) for end in ("yield_low", "yield_high"))
    return (
        f"Yield: {percent(statistics['yield'], 0)} of {accuracy.size} simulated chips lose at most "
        f"{100 * evaluation.yield_margin:g} points to the software model (95 % interval: {low} to {high})."
    ).replace(" 1 points", " 1 point")


def value_text(value: object) -> str:
    """Return a setting's value as it would be typed on the command line."""
    value = plain(value)
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def cost_sentences(ablation: Ablation, stages: Mapping[str, str]) -> list[str]:
    """Return sentences on which non-ideality costs most: as the hardware has them, and anywhere on their axes."""
    first, last, alone = ablation.plan.weights[0], ablation.plan.weights[-1], ablation.plan.alone

    def whose(weights: str) -> str:
        return f"the {stages[weights][:1].lower()}{stages[weights][1:]} weights"

    def sentence(weights: str, at_own_values: bool) -> str | None:
        where = "At this hardware's values" if at_own_values else "Over the swept values"
        if (cost := ablation.costliest(weights, at_own_values)) is None:
            return None
        if cost.accuracy_lost < _SHOWS_AS_ZERO:
            return f"{where}, {'no non-ideality alone' if alone else 'no axis'} costs {whose(weights)} any accuracy."
        return (
            f"{where}, {cost.key} costs {whose(weights)} most: {100 * cost.accuracy_lost:.2f} points at "
            f"{value_text(cost.value)}, {'alone' if alone else 'against its best value'}."
        )

    sentences = [sentence(weights, True) for weights in dict.fromkeys([first, last]) if alone]
    sentences.append(sentence(last, False))
    if alone and (built_in := ablation.software.mean - ablation.perfect(last).mean) >= _SHOWS_AS_ZERO:
        sentences.append(
            f"Even on perfect hardware, {whose(last)} are {100 * built_in:.2f} points below software. "
            "That includes any quantisation that they were trained with."
        )
    if not alone and (inert := [key for key in ablation.plan.axes if ablation.is_inert(key)]):
        sentences.append(f"No chip's accuracy moves with {' or '.join(inert)}. Check that this hardware uses it.")
    if grid := [point for point in ablation.results if point.sweep == GRID]:
        met = sum(map(ablation.meets_target, grid))
        sentences.append(f"{met} of the grid's {len(grid)} points meet the target with {whose(last)}.")
    return [text for text in sentences if text] + _f1_sentences(ablation, whose(last))


def _f1_sentences(ablation: Ablation, whose: str) -> list[str]:
    if not ablation.event_f1:
        return []
    sentences = [f"The events are rare, so accuracy hides most of a loss. These are the event F1s of {whose}."]
    for key in ablation.plan.axes:
        curve = ablation.curve(key, ablation.plan.weights[-1])
        values = (f"{ablation.event_f1[point]:.2f} at {value_text(point.settings[0][1])}" for point in curve)
        sentences.append(f"{key}: {', '.join(values)}.")
    return sentences


def target_sentence(ablation: Ablation) -> str:
    """Return a sentence on the accuracy and the yield that an ablation aims for."""
    return (
        f"The target is a mean accuracy of {percent(ablation.target_accuracy)} and a yield of "
        f"{percent(ablation.plan.target_yield, 0)}. The software model has {percent(ablation.software.mean)}."
    )


def limit_rows(ablation: Ablation) -> list[list[str]]:
    """Return a row for each axis and repair, with the loosest value on target for each of the weights."""

    def text(key: str, weights: str, repair: str) -> str:
        limit, on_target = ablation.limit(key, weights, repair), ablation.values_on_target(key, weights, repair)
        # An axis of the user's may not run from tight to loose.
        if key not in ablation.plan.hardware.sweeps() and on_target != ablation.plan.axes[key][: len(on_target)]:
            return "only " + ", ".join(map(value_text, on_target))
        return value_text(limit.value) + " (all)" * limit.is_last if limit.met else "not met"

    return [
        [f"{key} ({repair})" if repair else key, *(text(key, weights, repair) for weights in ablation.plan.weights)]
        for key in ablation.plan.axes
        for repair in ablation.repairs(key) or [""]
    ]
