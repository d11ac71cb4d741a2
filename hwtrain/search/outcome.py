"""The outcome of a search: its Pareto front, its two winners, their test scores, and the report's text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.references import REFERENCES
from hwtrain.report.cost_wording import quantity
from hwtrain.report.sections import Table
from hwtrain.report.verdict import at_chance_warning, verdict_sentences
from hwtrain.report.wording import percent, with_interval
from hwtrain.search.rounds import Rounds, Row
from hwtrain.search.settings import as_settings, as_typed
from hwtrain.utils.notes import counted

_TEST_KEYS = ("score", "score_low", "score_high", "accuracy", "yield")
_WINNER_KEYS = ("validation_score", "validation_accuracy", "energy_j", "tiles", "average_power_w")
_MOST_CAUSES = 3


class SearchOutcome:
    """The Pareto front of a search, and its two winners. Both are chosen on validation scores, and then tested.

    `best` has the highest validation score, and `lean` is the cheapest design within `search.tolerance` of that.
    """

    def __init__(self, rounds: Rounds, folder: Path) -> None:
        self.rounds, self.rows, self.objective = rounds, rounds.trained, rounds.search.objective
        allowed = [row for row in self.rows if row["within_limits"]] or self.rows
        for row in self.rows:
            row["on_front"] = row in allowed and not any(self._dominates(other, row) for other in allowed)
        self.best = max(allowed, key=lambda row: (row["validation_score"], -row[self.objective]))
        near = [
            row for row in allowed if row["validation_score"] >= self.best["validation_score"] - rounds.search.tolerance
        ]
        self.lean = min(near, key=lambda row: (row[self.objective], -row["validation_score"]))
        self.best_test = rounds.trials.tested(self.best["design"], folder)
        self.lean_test = self.best_test if self.lean is self.best else rounds.trials.tested(self.lean["design"], folder)

    def summary(self) -> dict[str, float]:
        """Return the winners' figures as results.json has them."""
        summary: dict[str, float] = {"search/candidates": len(self.rows), "search/dropped": len(self.rounds.dropped)}
        for prefix, row, tested in (
            ("search/", self.best, self.best_test),
            ("search/lean_", self.lean, self.lean_test),
        ):
            scores = tested.summary()
            summary |= {f"{prefix}{key}": row[key] for key in _WINNER_KEYS if row[key] is not None}
            summary |= {f"{prefix}test_{key}": scores[f"hardware/{key}"] for key in _TEST_KEYS}
        return summary | {f"{key}/score": self.best_test.estimates[key].value for key in REFERENCES}

    def warning(self) -> list[str]:
        """Return sentences on why the winners must not be built, if there is a reason."""
        limits = " and ".join(self.rounds.search.broken(self.best))
        outside = [f"No trained design meets the limits. Even the best breaks {limits}."] if limits else []
        return [*outside, *at_chance_warning(self.best_test.yield_criterion)]

    def findings(self) -> list[str]:
        """Return sentences on the winners, and on the designs that were dropped."""
        title, lean = self.best_test.rules.criterion.title, self.lean_test.summary()
        sentences = [
            f"The best design's {title} is {percent(self.best['validation_score'])} on the validation data. "
            "These are its scores on a fold that the search did not see.",
            *verdict_sentences(self.best_test),
            *_event_sentences(self.best_test),
            f"To train it, add: {as_settings(self.best['design'])}",
        ]
        if self.lean is not self.best:
            score = Interval.in_summary(lean, "hardware/score")
            sentences += [
                f"The cheapest design that is about as good in validation takes {self._cost(self.lean)} instead of "
                f"{self._cost(self.best)}. On the test fold it scores {with_interval(score)}, with a yield of "
                f"{percent(lean['hardware/yield'], 0)}.",
                f"To train that one, add: {as_settings(self.lean['design'])}",
            ]
        causes = Counter((row["stopped"], row["cause"].rstrip(".")) for row in self.rounds.dropped)
        return sentences + [
            f"{'Stopped early' if stopped else 'Dropped'}, {counted(count, 'design')}: {cause}."
            for (stopped, cause), count in causes.most_common(_MOST_CAUSES)
        ]

    def table(self, headings: Mapping[str, str] | None) -> Table:
        """Return the trained designs, cheapest first. With `headings`, those keys of a design get a column each."""

        def described(row: Row) -> list[str]:
            if headings:
                return [*(str(row["design"][key]) for key in headings), str(row["tiles"])]
            words = (
                f"{key.rpartition('.')[2]}={_cell(key, value)}"
                for key, value in row["design"].items()
                if value is not None
            )
            return [" ".join(words), f"{row['chip_area_mm2']:,.3g}"]

        def standing(row: Row) -> str:
            if not row["within_limits"]:
                return "breaks a limit"
            return "yes" if row["on_front"] else ""

        rows = [
            [
                *described(row),
                self._cost(row),
                percent(row["validation_score"]),
                percent(row["validation_yield"], 0),
                standing(row),
            ]
            for row in sorted(self.rows, key=lambda row: row[self.objective])
        ]
        titles = [*headings.values(), "Tiles", "Energy"] if headings else ["Design", "Area (mm²)", "Power"]
        return Table([*titles, "Validation score", "Yield", "Pareto front"], rows)

    def _cost(self, row: Row) -> str:
        return quantity(row[self.objective], self.objective[-1].upper())

    def _dominates(self, one: Row, other: Row) -> bool:
        gains = one["validation_score"] - other["validation_score"], other[self.objective] - one[self.objective]
        return bool(min(gains) >= 0 and max(gains) > 0)


def flat_rows(rows: Sequence[Row]) -> list[Row]:
    """Return the rows with a column for each of the design's keys."""
    return [{**row["design"], **{key: cell for key, cell in row.items() if key != "design"}} for row in rows]


def _cell(key: str, value: object) -> str:
    return str(len(value)) if key == "data.channels" and isinstance(value, list) else as_typed(value)


def _event_sentences(tested: Evaluation) -> list[str]:
    chips = tested.scores["hardware"]
    if not chips.events:
        return []
    events, in_alarm = counted(len(chips.events[0].outcomes), "event"), percent(chips.event_metrics["time_in_alarm"], 1)
    return [f"That fold holds {events}, and the chips are in alarm for {in_alarm} of it."]
