"""Samplers, which propose the next design. The same results give the same proposals, so a search can be resumed."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import optuna

from hwtrain.training.abilities import Design

Point = tuple[int, ...]  # the index of the choice on each axis

_RANDOM_TRIALS = 12
_PATIENCE = 3  # repeated proposals, after which a new point is drawn at random
_WORST = -2.0, 10.0  # below any score, and above the log10 of any power in watts


class ListSampler:
    """The designs that a model lists, such as those of Algorithm 1, in its order."""

    def __init__(self, designs: Iterator[Design]) -> None:
        self.designs = designs

    def propose(self) -> Design | None:
        """Return the next design, or None if there is no other."""
        return next(self.designs, None)

    def learn(self, design: Design, score: float, power_w: float) -> None:
        """Do nothing, since the order is fixed."""

    def avoid(self, design: Design, excess: float) -> None:
        """Do nothing, since the order is fixed."""


class TpeSampler:
    """Optuna's multi-objective tree-structured Parzen estimator, for a high score and a low power.

    Args:
        space: The choices on each axis. Numbers are taken to be in order, so that neighbours inform each other.
        first: The choices of the first proposal. A None that is not among them leaves that setting to the model.
        design_of: A function that turns one choice on each axis into a design.
    """

    def __init__(
        self, space: Mapping[str, list[Any]], first: Design, design_of: Callable[[Design], Design], seed: int
    ) -> None:
        self.space = {
            key: sorted(choices, key=_size) if _ordered(choices) else choices for key, choices in space.items()
        }
        self.design_of, self._first, self._generator = design_of, [first], np.random.default_rng(seed)
        self._axes: dict[str, optuna.distributions.BaseDistribution] = {
            key: optuna.distributions.IntDistribution(0, len(choices) - 1)
            if _ordered(choices)
            else optuna.distributions.CategoricalDistribution(range(len(choices)))
            for key, choices in self.space.items()
        }
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            sampler = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed % 2**32, multivariate=True)
        self._study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
        self._points: dict[str, Point | None] = {}

    def propose(self) -> Design | None:
        """Return a new design, or None once the space is used up."""
        if self._first:
            return self._register(self._first.pop())
        taken = {*self._points.values()} - {None}
        if len(taken) == math.prod(map(len, self.space.values())):
            return None
        point = next((point for point in (self._ask() for _ in range(_PATIENCE)) if point not in taken), None)
        while point is None or point in taken:
            point = tuple(int(self._generator.integers(len(choices))) for choices in self.space.values())
        return self._register(
            {key: choices[index] for (key, choices), index in zip(self.space.items(), point, strict=True)}
        )

    def learn(self, design: Design, score: float, power_w: float) -> None:
        """Record a design's score and power."""
        self._add_result(design, score, math.log10(power_w))

    def avoid(self, design: Design, excess: float) -> None:
        """Rank an unusable design below all that meet the limits, and below those whose `excess` is smaller."""
        self._add_result(design, _WORST[0] - excess, _WORST[1] + excess)

    def _ask(self) -> Point:
        """Return Optuna's next point.

        Its trial is closed at once, since not every proposal gets a result. A result is added later as a new trial.
        """
        trial = self._study.ask(self._axes)
        self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
        return tuple(trial.params[key] for key in self.space)

    def _register(self, chosen: Design) -> Design:
        in_space = all(chosen[key] in choices for key, choices in self.space.items())
        point = tuple(choices.index(chosen[key]) for key, choices in self.space.items()) if in_space else None
        self._points[repr(design := self.design_of(chosen))] = point
        return design

    def _add_result(self, design: Design, *values: float) -> None:
        if (point := self._points[repr(design)]) is not None:
            params = dict(zip(self.space, point, strict=True))
            self._study.add_trial(optuna.trial.create_trial(params=params, distributions=self._axes, values=values))


def _ordered(choices: list[Any]) -> bool:
    return all(choice is None or (isinstance(choice, Real) and not isinstance(choice, bool)) for choice in choices)


def _size(choice: float | None) -> float:
    """Return the sort key of a choice. None is the largest, since it means a perfect converter or all channels."""
    return math.inf if choice is None else choice
