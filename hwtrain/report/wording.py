"""The phrases that the terminal and the page share."""

from collections.abc import Mapping
from typing import Any

from hwtrain.evaluation.scoring import Evaluation


def percent(share: float, decimals: int = 2) -> str:
    return f"{100 * share:.{decimals}f} %"


def protocol(data: Mapping[str, Any]) -> str:
    split = f"{data['folds']} folds by {data['split']}" + " (optimistic)" * data["optimistic"]
    title = data["title"][:1].upper() + data["title"][1:]
    return f"{title}: {data['windows']:,} windows from {data['recordings']:,} recordings, {split}."


def yield_sentence(evaluation: Evaluation) -> str:
    statistics, accuracy = evaluation.statistics("hardware"), evaluation.scores["hardware"].population.accuracy
    low, high = (percent(statistics[end], 0) for end in ("yield_low", "yield_high"))
    return (
        f"Yield: {percent(statistics['yield'], 0)} of {accuracy.size} simulated chips lose at most "
        f"{100 * evaluation.yield_margin:g} points to the software model (95 % interval: {low} to {high})."
    ).replace(" 1 points", " 1 point")
