"""The rounds of a search. Each proposes designs, drops those that cost too much, and trains the rest in parallel."""

from collections.abc import Callable, Sequence
from itertools import chain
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
from hwtrain.search.samplers import ListSampler, TpeSampler
from hwtrain.search.settings import CHANNELS, Search, as_settings
from hwtrain.search.trials import Figures, Trials, validate
from hwtrain.training.abilities import Design, Searchable
from hwtrain.utils.nested import flatten

Row = dict[str, Any]  # a `design` with its figures

_TRIES_FOR_EACH = 30  # the proposals that are allowed for each candidate, since many may break a limit
_LEAST_TRIES = 100
_POSSIBLE_GAIN = 0.01  # the most that training on chips is assumed to add to a software model's score
_FAILURE_EXCESS = 10.0  # the sampler ranks a design that cannot be built or trained as this far past the limits


class Rounds:
    """The candidates of a search. The constructor proposes the first round, which also validates the settings.

    Proposals depend only on the results of earlier rounds, so the number of processes does not affect them.

    Attributes:
        trained: The designs that were trained in full, with their figures and whether they are `within_limits`.
        dropped: The others, each with its `cause`, and whether its training was `stopped` after the software stage.
        notes: Sentences on settings that the search could not follow.
    """

    def __init__(self, trials: Trials, search: Search) -> None:
        self.trials, self.search, self.config = trials, search, trials.config
        self.trained: list[Row] = []
        self.dropped: list[Row] = []
        self.notes: list[str] = []
        self._tries_left, self._begun = max(_LEAST_TRIES, _TRIES_FOR_EACH * search.candidates), 0
        self._untrained_w: dict[str, float] = {}  # each design's average power, as estimated before training
        self._seed = derive_seed(self.config["seed"], "search")
        self._sampler = self._algorithm_1_sampler() if search.by_algorithm_1 else self._tpe_sampler()
        self._waiting = self._next_round()
        if not self._waiting:
            causes = list(dict.fromkeys(row["cause"] for row in self.dropped))
            limits = list(dict.fromkeys(limit for row in self.dropped for limit in row.get("breaks", ())))
            raise UserError(
                f"no design that was tried fits {' and '.join(limits)}. Loosen that." if limits else causes[0]
            )

    def run(self, folder: Path, pool: Pool, on_result: Callable[[int, Figures], None]) -> None:
        """Train the designs that have no result yet. `on_result` is called with the number done and each new result."""
        journal, score = Journal(folder / PROGRESS), self.trials.study.rules.criterion.name
        while self._waiting:
            designs = {f"{score} and cost of {as_settings(design)}": design for design in self._waiting}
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
            self._drop(design, str(error), _FAILURE_EXCESS)
            return False
        for key in ("tiles", "full_energy_j"):
            if cost[key] is None and self.search.limits.get(f"max_{key}") not in (None, usual_search()[f"max_{key}"]):
                raise UserError(f"search.max_{key} is for crossbars, and this chip has none. Limit its area or power.")
        if broken := self.search.broken(cost):
            self._drop(design, f"it breaks {' and '.join(broken)}", sum(broken.values()), breaks=list(broken))
        self._untrained_w[as_settings(design)] = cost["average_power_w"]
        return not broken

    def _least_score(self, design: Design) -> float | None:
        """Return the software score below which a design's training stops, or None if it never does.

        That is a little below the best score on chips of the trained designs that take no more power.
        """
        power_w = self._untrained_w[as_settings(design)]
        rivals = [
            row
            for row in self.trained
            if row["within_limits"] and self._untrained_w[as_settings(row["design"])] <= power_w
        ]
        if self.search.by_algorithm_1 or not rivals:
            return None
        return float(max(row["first_fold_score"] for row in rivals)) - _POSSIBLE_GAIN

    def _learn(self, design: Design, figures: Figures) -> None:
        if "failure" in figures:
            self._drop(design, figures["failure"], _FAILURE_EXCESS)
        elif "validation_score" not in figures:
            cause = "its software model is worse than the chips of a design that takes no more power"
            self.dropped.append({"design": design, "cause": cause, "stopped": True, **figures})
            # Estimate its score on all folds, since the first may be easier or harder than the others.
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

    def _algorithm_1_sampler(self) -> ListSampler:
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
        if replaced:
            self.notes.append(f"Algorithm 1's choices under search override {as_settings(replaced)}")
        return ListSampler(chain([first], designs))

    def _tpe_sampler(self) -> TpeSampler:
        """Return a sampler whose first design has the run's own settings, wherever they are among the choices."""
        space, settings, task = dict(self.search.space), dict(flatten(self.config)), self.trials.study.corpus.task
        if CHANNELS in space:
            space[CHANNELS] = self._channel_counts(space[CHANNELS])
        if task.features and space.pop("hardware.frontend.noise_v", []):
            self.notes.append("The amplifier's noise is not searched, since this task's features bypass the front end.")
        if task.per_channel and space.pop("model.bands", []):
            self.notes.append("model.bands is not searched, since HFOs have bands of their own.")
        if not (space := {key: choices for key, choices in space.items() if choices != [None] or key != CHANNELS}):
            raise UserError("there is nothing to search. Give choices such as 'search.space.model.KEY=[1,2]'.")
        first = {key: settings.get(key) for key in space}
        first |= {key: space[key][0] for key, own in first.items() if own is not None and own not in space[key]}
        return TpeSampler(space, first, self._design_of, self._seed)

    def _channel_counts(self, counts: Sequence[int | None]) -> list[int | None]:
        """Return the distinct numbers of channels to try, with None for any that would keep all channels."""
        most = len(self.trials.study.corpus.task.channels) if "channels" in self.config["data"] else 1
        return list(dict.fromkeys(count if count is not None and count < most else None for count in counts))

    def _design_of(self, chosen: Design) -> Design:
        design = {key: value for key, value in chosen.items() if key != CHANNELS}
        if CHANNELS not in chosen:
            return design
        count, own = chosen[CHANNELS], self.config["data"]["channels"]
        return design | {"data.channels": own if count is None else self.trials.best_channels(count)}
