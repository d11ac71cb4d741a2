"""A search, round by round: designs are proposed, dropped by their cost, or trained side by side."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from hwtrain.chips import derive_seed
from hwtrain.config.access import locate, section
from hwtrain.config.search_presets import ALGORITHM_1_KEYS, usual_search
from hwtrain.errors import UserError
from hwtrain.parallel.pool import Pool
from hwtrain.runs.folder import PROGRESS
from hwtrain.runs.journal import Journal
from hwtrain.search.samplers import ListSampler, Sampler, TpeSampler
from hwtrain.search.settings import CHANNELS, Search, as_settings
from hwtrain.search.trials import Figures, Trials, validate
from hwtrain.training.abilities import Design, Searchable
from hwtrain.utils.nested import flatten

Row = dict[str, Any]  # a `design` with its figures

_TRIES_FOR_EACH = 30
_LEAST_TRIES = 100
_HOPE = 0.01  # what training on chips may still add to a software model's score


class Rounds:
    """The candidates of a search. Making it finds those of the first round, and so checks the settings.

    A round learns only from the rounds before it, so the results do not depend on the number of processes.

    Attributes:
        trained: The designs that were trained in full, with their figures and whether they are `within_limits`.
        dropped: The others, each with its `cause`, and whether it was `stopped` after its software model.
        notes: Sentences on settings that the search could not follow.
    """

    def __init__(self, trials: Trials, search: Search) -> None:
        self.trials, self.search, self.config = trials, search, trials.config
        self.trained: list[Row] = []
        self.dropped: list[Row] = []
        self.notes: list[str] = []
        self._tries_left, self._begun = max(_LEAST_TRIES, _TRIES_FOR_EACH * search.candidates), 0
        self._untrained_w: dict[str, float] = {}
        self._sampler = self._in_turn() if search.by_algorithm_1 else self._parzen()
        self._waiting = self._next_round()
        if not self._waiting:
            causes = list(dict.fromkeys(row["cause"] for row in self.dropped))
            limits = list(dict.fromkeys(limit for row in self.dropped for limit in row.get("breaks", ())))
            raise UserError(
                f"no design that was tried fits {' and '.join(limits)}. Loosen that." if limits else causes[0]
            )

    def run(self, folder: Path, pool: Pool, on_result: Callable[[int, Figures], None]) -> None:
        """Train every round, or what an interruption left. `on_result` hears each new result, and how many are done."""
        journal, study = Journal(folder / PROGRESS), self.trials.study
        while self._waiting:
            designs = {
                f"{study.rules.criterion.name} and cost of {as_settings(design)}": design for design in self._waiting
            }
            work = {key: (design, folder, self._least_score(design)) for key, design in designs.items()}
            missing = {key: arguments for key, arguments in work.items() if journal.noted(key) is None}
            for count, (key, figures) in enumerate(pool.results(validate, missing), 1):
                journal.note(key, figures)
                on_result(self._begun - len(missing) + count, figures)
            for key, design in designs.items():
                self._learn(design, journal.noted(key))
            self._waiting = self._next_round()
        if not self.trained:
            raise UserError(f"no design could be trained: {self.dropped[-1]['cause']}")
        if self._begun < self.search.candidates:
            self.notes.append(f"Only {self._begun} of the designs that were tried can be built within the limits.")

    def _next_round(self) -> list[Design]:
        designs: list[Design] = []
        while len(designs) < self.search.at_once and self._begun < self.search.candidates and self._tries_left:
            if (design := self._sampler.propose()) is None:
                break
            self._tries_left -= 1
            if self._is_affordable(design):
                designs.append(design)
                self._begun += 1
        return designs

    def _is_affordable(self, design: Design) -> bool:
        try:
            cost = self.trials.cost(design)
        except UserError as error:
            self._drop(design, str(error), excess=10.0)
            return False
        for key in ("tiles", "full_energy_j"):
            if cost[key] is None and self.search.limits.get(f"max_{key}") not in (None, usual_search()[f"max_{key}"]):
                raise UserError(f"search.max_{key} is for crossbars, and this chip has none. Limit its area or power.")
        if broken := self.search.broken(cost):
            self._drop(design, f"it breaks {' and '.join(broken)}", sum(broken.values()), breaks=list(broken))
        self._untrained_w[as_settings(design)] = cost["average_power_w"]
        return not broken

    def _least_score(self, design: Design) -> float | None:
        """A design stops if its software model is clearly worse than the chips of one that takes no more power."""
        power_w = self._untrained_w[as_settings(design)]
        rivals = [
            row
            for row in self.trained
            if row["within_limits"] and self._untrained_w[as_settings(row["design"])] <= power_w
        ]
        if self.search.by_algorithm_1 or not rivals:
            return None
        return float(max(row["first_fold_score"] for row in rivals)) - _HOPE

    def _learn(self, design: Design, figures: Figures) -> None:
        if "failure" in figures:
            self._drop(design, figures["failure"], excess=10.0)
        elif "validation_score" not in figures:
            cause = "its software model is worse than the chips of a design that takes no more power"
            self.dropped.append({"design": design, "cause": cause, "stopped": True, **figures})
            # The first fold may be easier or harder than the others.
            shift = fmean(row["validation_score"] - row["first_fold_score"] for row in self.trained)
            self._sampler.learn(design, figures["first_fold_score"] + shift, self._untrained_w[as_settings(design)])
        else:
            broken = self.search.broken(figures)
            self.trained.append({"design": design, **figures, "within_limits": not broken})
            if broken:
                self._sampler.avoid(design, sum(broken.values()))
            else:
                self._sampler.learn(design, figures["validation_score"], figures["average_power_w"])

    def _drop(self, design: Design, cause: str, excess: float, **details: Any) -> None:
        self.dropped.append({"design": design, "cause": cause, "stopped": False, **details})
        self._sampler.avoid(design, excess)

    def _in_turn(self) -> Sampler:
        config = self.config
        if not isinstance(model := locate("model", section(config, "model").get("_target_")), Searchable):
            raise UserError(
                "Algorithm 1 and its keys are for the parallel CNN. "
                "For this model, give choices such as 'search.space.model.KEY=[1,2]'."
            )
        choices = {key: config["search"][key] for key in ("candidates", "max_tiles", *ALGORITHM_1_KEYS)}
        designs = model.designs(config | {"search": choices}, self.trials.study.corpus.task, self._seed)
        first, settings = next(designs), dict(flatten(config))
        replaced = {
            key: own for key, value in first.items() if (own := settings.get(key)) and value not in (own, [own])
        }
        self.notes += [f"The choices under search take the place of {as_settings(replaced)}"] * bool(replaced)
        return ListSampler(design for part in ([first], designs) for design in part)

    def _parzen(self) -> Sampler:
        """The first design keeps the run's own settings, as far as the space has them."""
        space, settings, task = dict(self.search.space), dict(flatten(self.config)), self.trials.study.corpus.task
        if CHANNELS in space:
            space[CHANNELS] = self._channel_counts(space[CHANNELS])
        if task.features and space.pop("hardware.frontend.noise_v", []):
            self.notes.append("The amplifier's noise is not searched, since features do not pass the front end.")
        if task.per_channel and space.pop("model.bands", []):
            self.notes.append("model.bands is not searched, since HFOs have bands of their own.")
        if not (space := {key: choices for key, choices in space.items() if choices != [None] or key != CHANNELS}):
            raise UserError("there is nothing to search. Give choices such as 'search.space.model.KEY=[1,2]'.")
        first = {key: settings.get(key) for key in space}
        first |= {key: space[key][0] for key, own in first.items() if own is not None and own not in space[key]}
        return TpeSampler(space, first, self._design_of, self._seed)

    def _channel_counts(self, counts: Sequence[int | None]) -> list[int | None]:
        """None is all, as is any count that the data does not exceed."""
        most = len(self.trials.study.corpus.task.channels) if "channels" in self.config["data"] else 1
        return list(dict.fromkeys(count if count is not None and count < most else None for count in counts))

    def _design_of(self, chosen: Design) -> Design:
        design = {key: value for key, value in chosen.items() if key != CHANNELS}
        if CHANNELS not in chosen:
            return design
        count, own = chosen[CHANNELS], self.config["data"]["channels"]
        return design | {"data.channels": own if count is None else self.trials.best_channels(count)}

    @property
    def _seed(self) -> int:
        return derive_seed(self.config["seed"], "search")
