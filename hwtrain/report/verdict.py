"""The one score in words: whether the chips work, and what they beat."""

from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.population import Standard
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.sections import Table
from hwtrain.report.wording import capitalised, percent, points, with_interval
from hwtrain.utils.notes import counted

FIT_TOLERANCES = "For tolerances that follow the events, give scoring.before_s, after_s and merge_s as null."

_WON_BY_CHANCE = 0.9
_COMPARED = {1: "beat {}", 0: "cannot be told from {}", -1: "are worse than {}"}


def at_chance_warning(standard: Standard) -> list[str]:
    """Return the sentence that must come first if the software model is at chance, and otherwise none."""
    software = standard.software
    sentence = (
        f"The software model is at chance: its {software.criterion.title} of {percent(software.value)} cannot be told "
        f"from the {percent(software.chance())} of a detector that knows nothing. So no chip counts as working."
    )
    if software.chance() > _WON_BY_CHANCE and software.criterion.count_windows:
        sentence += " A constant answer wins this score. Choose another, such as score=balanced_accuracy."
    elif software.chance() > _WON_BY_CHANCE:
        sentence += f" With these tolerances, even an alarm that never ends scores well. {FIT_TOLERANCES}"
    return [sentence] * standard.at_chance


def verdict_sentences(evaluation: Evaluation) -> list[str]:
    """Return sentences on the chips' score, on each reference, and on the yield."""
    score, title = evaluation.estimates["hardware"].interval, evaluation.rules.criterion.title
    over = evaluation.scorer.resampling.over
    first = f"On chips, the {title} is {with_interval(score)}. Intervals are 95 %, over {over}."
    first += " That of a perfect score has no width, though more data may show mistakes." * (score.low == 1)
    return [first, *(lead_sentence(*lead) for lead in evaluation.leads.items()), _yield_sentence(evaluation)]


def lead_sentence(reference: str, lead: Interval) -> str:
    """Return a sentence on the chips' lead over a reference. They beat it only if the whole interval says so."""
    compared = _COMPARED[lead.sign].format(REFERENCES[reference])
    return f"The chips {compared}: {points(lead.value)} points ({points(lead.low)} to {points(lead.high)})."


def score_table(evaluation: Evaluation) -> Table:
    """Return the one score of chance, the references and every stage, each with its interval."""
    titles = {"chance": "Chance"} | {key: score.title for key, score in evaluation.scores.items()}
    intervals = {titles[key]: estimate.interval for key, estimate in evaluation.estimates.items()}
    rows = [
        [title, percent(mean), f"{percent(low)} to {percent(high)}"] for title, (mean, low, high) in intervals.items()
    ]
    return Table(["", capitalised(evaluation.rules.criterion.title), "95 % interval"], rows)


def _yield_sentence(evaluation: Evaluation) -> str:
    statistics, standard = evaluation.statistics("hardware"), evaluation.standard
    low, high = (percent(statistics[end], 0) for end in ("yield_low", "yield_high"))
    groups, (folds, chips, _) = len(standard.groups), evaluation.scores["hardware"].rated.rating.counts.shape
    margin = f"{100 * evaluation.yield_margin:g} point{'s' * (evaluation.yield_margin != 0.01)}"
    sentence = (
        f"Yield: {percent(statistics['yield'], 0)} of {counted(groups * chips, 'simulated chip')} are above chance and "
        f"lose at most {margin} to the software model (95 % interval: {low} to {high})."
    )
    if groups < folds and not standard.at_chance:
        sentence += (
            f" The {folds} folds are pooled into {groups} for that, since alone they hold too little to judge by."
        )
    if statistics["yield"] and evaluation.leads["chance"].sign < 1:
        sentence += " The data is too little to prove that lead over chance."
    return sentence
