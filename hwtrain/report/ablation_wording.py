"""What an ablation found, in words."""

from collections.abc import Mapping

from hwtrain.evaluation.ablation.findings import Ablation
from hwtrain.evaluation.ablation.plan import GRID, plain
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.wording import percent

_SHOWS_AS_ZERO = 5e-5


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
        if cost.score_lost < _SHOWS_AS_ZERO:
            return f"{where}, {'no non-ideality alone' if alone else 'no axis'} costs {whose(weights)} anything."
        return (
            f"{where}, {cost.key} costs {whose(weights)} most: {100 * cost.score_lost:.2f} points at "
            f"{value_text(cost.value)}, {'alone' if alone else 'against its best value'}."
        )

    sentences = [sentence(weights, True) for weights in dict.fromkeys([first, last]) if alone]
    sentences.append(sentence(last, False))
    if alone and (built_in := ablation.software.score.value - ablation.perfect(last)) >= _SHOWS_AS_ZERO:
        sentences.append(
            f"Even on perfect hardware, {whose(last)} are {100 * built_in:.2f} points below software. "
            "That includes any quantisation that they were trained with."
        )
    if not alone and (inert := [key for key in ablation.plan.axes if ablation.is_inert(key)]):
        sentences.append(f"No chip's score moves with {' or '.join(inert)}. Check that this hardware uses it.")
    if grid := [point for point in ablation.results if point.sweep == GRID]:
        met = sum(map(ablation.meets_target, grid))
        sentences.append(f"{met} of the grid's {len(grid)} points meet the target with {whose(last)}.")
    return [text for text in sentences if text]


def reference_sentence(references: Mapping[str, float]) -> str:
    """Return a sentence with the scores of chance, the baseline and the linear model, given by their keys."""
    return (
        "For comparison, " + ", ".join(f"{REFERENCES[key]} has {percent(references[key])}" for key in references) + "."
    )


def target_sentence(ablation: Ablation) -> str:
    """Return a sentence on the score and the yield that an ablation aims for."""
    return (
        f"The target is a mean {ablation.title} of {percent(ablation.target)} and a yield of "
        f"{percent(ablation.plan.target_yield, 0)}. The software model has {percent(ablation.software.score.value)}."
    )


def limit_rows(ablation: Ablation) -> list[list[str]]:
    """Return a row for each axis and repair, with the loosest value on target for each of the weights."""

    def text(key: str, weights: str, repair: str) -> str:
        limit, on_target = ablation.limit(key, weights, repair), ablation.values_on_target(key, weights, repair)
        # An axis of the user's may not run from tight to loose.
        if key not in ablation.plan.sweeps and on_target != ablation.plan.axes[key][: len(on_target)]:
            return "only " + ", ".join(map(value_text, on_target))
        return value_text(limit.value) + " (all)" * limit.is_last if limit.met else "not met"

    return [
        [f"{key} ({repair})" if repair else key, *(text(key, weights, repair) for weights in ablation.plan.weights)]
        for key in ablation.plan.axes
        for repair in ablation.repairs(key) or [""]
    ]
