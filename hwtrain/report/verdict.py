"""The verdict of a run in words: the chips' score, how it compares with the references, and the yield."""

from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.population import YieldCriterion
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.sections import Table
from hwtrain.report.wording import capitalised, percent, points, with_interval
from hwtrain.utils.notes import counted

FIT_TOLERANCES = "To scale the tolerances to the events, set scoring.before_s, after_s and merge_s to null."

_HIGH_CHANCE_LEVEL = 0.9
_COMPARED = {1: "beat {}", 0: "do not differ significantly from {}", -1: "are worse than {}"}


def at_chance_warning(yield_criterion: YieldCriterion) -> list[str]:
    """Return a list with a warning if the software model is at chance, and otherwise an empty list."""
    if not yield_criterion.at_chance:
        return []
    software = yield_criterion.software
    sentence = (
        f"The software model is at chance: its {software.criterion.title} of {percent(software.value)} is not "
        f"significantly above the {percent(software.chance())} of a detector that ignores the signal. "
        "So no chip counts as working."
    )
    if software.chance() > _HIGH_CHANCE_LEVEL and software.criterion.count_windows:
        sentence += " Always predicting one class scores well here. Use another score, such as score=balanced_accuracy."
    elif software.chance() > _HIGH_CHANCE_LEVEL:
        sentence += f" With these tolerances, even an alarm that never ends scores well. {FIT_TOLERANCES}"
    return [sentence]


def verdict_sentences(evaluation: Evaluation) -> list[str]:
    """Return sentences on the chips' score, on each reference, and on the yield."""
    score, title = evaluation.estimates["hardware"].interval, evaluation.rules.criterion.title
    over = evaluation.scorer.resampling.over
    first = f"On chips, the {title} is {with_interval(score)}. Brackets give 95 % confidence intervals, over {over}."
    if score.low == 1:
        first += " The interval of a perfect score has zero width, but more data may show errors."
    return [
        first,
        *(comparison_sentence(*pair) for pair in evaluation.differences.items()),
        _yield_sentence(evaluation),
    ]


def comparison_sentence(reference: str, difference: Interval) -> str:
    """Return a sentence on the chips' score minus a reference's. It is significant if its interval excludes 0."""
    compared, (value, low, high) = _COMPARED[difference.sign].format(REFERENCES[reference]), map(points, difference)
    return f"The chips {compared}: {value} points ({low} to {high})."


def score_table(evaluation: Evaluation) -> Table:
    """Return the score of chance, the references and every stage, each with its interval."""
    titles = {"chance": "Chance"} | {key: score.title for key, score in evaluation.scores.items()}
    intervals = {titles[key]: estimate.interval for key, estimate in evaluation.estimates.items()}
    rows = [
        [title, percent(mean), f"{percent(low)} to {percent(high)}"] for title, (mean, low, high) in intervals.items()
    ]
    return Table(["", capitalised(evaluation.rules.criterion.title), "95 % interval"], rows)


def _yield_sentence(evaluation: Evaluation) -> str:
    statistics, yield_criterion = evaluation.statistics("hardware"), evaluation.yield_criterion
    low, high = (percent(statistics[end], 0) for end in ("yield_low", "yield_high"))
    folds, chips, _ = evaluation.scores["hardware"].result.chip_scores.counts.shape
    groups = len(yield_criterion.groups)
    margin = "1 point" if evaluation.yield_margin == 0.01 else f"{100 * evaluation.yield_margin:g} points"
    sentence = (
        f"Yield: {percent(statistics['yield'], 0)} of {counted(groups * chips, 'simulated chip')} are above chance and "
        f"at most {margin} below the software model (95 % interval: {low} to {high})."
    )
    if groups < folds and not yield_criterion.at_chance:
        pooled = f"the {folds} folds together" if groups == 1 else f"{groups} groups of the {folds} folds"
        sentence += (
            " Some folds have too few events, or too low a software score, to judge a chip, "
            f"so yield is computed over {pooled}."
        )
    if statistics["yield"] and evaluation.differences["chance"].sign < 1:
        sentence += " There is too little data to show that the chips are significantly above chance."
    return sentence
