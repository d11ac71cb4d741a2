"""What an ablation found, in words."""

from collections.abc import Mapping

from hwtrain.evaluation.ablation.findings import Ablation
from hwtrain.evaluation.ablation.plan import GRID
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.sections import Table
from hwtrain.report.setting_labels import label_of
from hwtrain.report.wording import mid_sentence, percent

_SHOWS_AS_ZERO = 5e-5


def cost_sentences(ablation: Ablation, stages: Mapping[str, str]) -> list[str]:
    """Return sentences on which non-ideality loses most score: at its specified value, and over its whole sweep."""
    first, last, alone = ablation.plan.weights[0], ablation.plan.weights[-1], ablation.plan.alone

    def named(weights: str) -> str:
        return f"the {mid_sentence(stages[weights])} weights"

    def sentence(weights: str, at_own_values: bool) -> str | None:
        where = "At this hardware's values" if at_own_values else "Over the swept values"
        if (loss := ablation.costliest(weights, at_own_values)) is None:
            return None
        if loss.score_lost < _SHOWS_AS_ZERO:
            cause = "single non-ideality" if alone else "swept setting"
            return f"{where}, no {cause} lowers the score of {named(weights)}."
        label = label_of(loss.key)
        how = "with the other non-idealities off" if alone else "compared with its best value"
        return (
            f"{where}, the largest loss for {named(weights)} comes from {mid_sentence(label.with_key)} at "
            f"{label.quantity(loss.value)}: {100 * loss.score_lost:.2f} points, {how}."
        )

    sentences = [sentence(weights, True) for weights in dict.fromkeys([first, last]) if alone]
    sentences.append(sentence(last, False))
    if alone and (built_in := ablation.software.score.value - ablation.ideal_score(last)) >= _SHOWS_AS_ZERO:
        sentences.append(
            f"Even on ideal hardware, {named(last)} score {100 * built_in:.2f} points below software. "
            "That includes any quantisation that they were trained with."
        )
    if not alone and (unused := [key for key in ablation.plan.axes if ablation.has_no_effect(key)]):
        sentences.append(f"No chip's score changes with {' or '.join(unused)}. Check that this hardware uses it.")
    if grid := [point for point in ablation.results if point.sweep == GRID]:
        met = sum(map(ablation.meets_target, grid))
        sentences.append(f"{met} of the grid's {len(grid)} points meet the target with {named(last)}.")
    return [text for text in sentences if text]


def context_sentences(ablation: Ablation, references: Mapping[str, float]) -> list[str]:
    """Return sentences on the target, and on the scores of chance, the baseline and the linear model."""
    scores = ", ".join(f"{REFERENCES[key]} scores {percent(score)}" for key, score in references.items())
    target = (
        f"The target is a mean {ablation.title} of {percent(ablation.target)} and a yield of "
        f"{percent(ablation.plan.target_yield, 0)}. "
        f"The software model scores {percent(ablation.software.score.value)}."
    )
    return [target, f"For comparison, {scores}."]


def limit_table(ablation: Ablation, stages: Mapping[str, str]) -> Table:
    """Return the loosest value that meets the target: a row for each axis and repair, a column for each stage."""

    def cell(key: str, weights: str, repair: str) -> str:
        limit, quantity = ablation.limit(key, weights, repair), label_of(key).quantity
        curve = ablation.curve(key, weights, repair)
        on_target = [point.settings[0][1] for point in curve if ablation.meets_target(point)]
        # An axis that the user gave need not run from tight to loose.
        if key not in plan.sweeps and on_target != plan.axes[key][: len(on_target)]:
            return "only " + ", ".join(map(quantity, on_target))
        if not limit.met:
            return "not met"
        return f"{quantity(limit.value)} (all pass)" if limit.is_last else quantity(limit.value)

    plan = ablation.plan
    rows = [
        [
            label_of(key).with_key + (f", repair={repair}" if repair else ""),
            *(cell(key, weights, repair) for weights in plan.weights),
        ]
        for key in plan.axes
        for repair in ablation.repairs(key) or [""]
    ]
    return Table(["Loosest value on target", *(stages[weights] for weights in plan.weights)], rows)
