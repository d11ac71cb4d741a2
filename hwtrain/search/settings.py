"""The `search` settings, checked: the space of designs, and the limits on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hwtrain.config.access import Config, section
from hwtrain.config.search_presets import ALGORITHM_1_KEYS, usual_search
from hwtrain.errors import UserError, check_choice, check_integer, check_keys, check_number, unknown_key
from hwtrain.training.abilities import Design
from hwtrain.utils.nested import flatten

CHANNELS = "channels"  # the one axis that is no setting: how many channels are kept

# Each limit, with the figure of a candidate that it bounds.
_LIMITS = {
    **{"max_tiles": "tiles", "max_area_mm2": "chip_area_mm2", "max_latency_s": "decision_latency_s"},
    **{"max_power_w": "average_power_w", "max_full_energy_j": "full_energy_j", "min_yield": "validation_yield"},
}


@dataclass(frozen=True)
class Search:
    """The `search` settings. conf/search.yaml explains them.

    Attributes:
        space: The choices for each dotted key of the settings, and for `channels`.
        limits: The limits that are set, by their keys.
    """

    candidates: int
    by_algorithm_1: bool
    validations: int | None
    at_once: int
    tolerance: float
    space: Mapping[str, list[Any]]
    limits: Mapping[str, float]

    @property
    def objective(self) -> str:
        """The figure of a candidate that is traded against its score."""
        return "energy_j" if self.by_algorithm_1 else "average_power_w"

    def broken(self, figures: Mapping[str, Any]) -> dict[str, float]:
        """Return each limit that these figures break, as it would be typed, with how far they are past it."""
        broken: dict[str, float] = {}
        for key, limit in self.limits.items():
            if (figure := figures.get(_LIMITS[key])) is not None:
                excess = limit - figure if key.startswith("min") else math.log(max(figure, 1e-30) / limit)
                broken |= {f"search.{key}={limit:g}": excess} if excess > 0 else {}
        return broken


def search_of(config: Config) -> Search:
    """Check the `search` settings, and return them."""
    search, usual = section(config, "search"), usual_search()
    check_keys("search", search, usual)
    search = usual | search
    check_integer("search.candidates", search["candidates"], 1)
    check_integer("search.validations", search["validations"], 1, or_none=True)
    check_integer("search.at_once", search["at_once"], 1)
    check_number("search.tolerance", search["tolerance"], at_least=0, at_most=1)
    check_choice("search.sampler", search["sampler"], ("tpe", "algorithm_1"))
    check_integer("search.max_tiles", search["max_tiles"], 1, or_none=True)
    check_number("search.min_yield", search["min_yield"], at_least=0, at_most=1, or_none=True)
    for key in ("max_area_mm2", "max_latency_s", "max_power_w", "max_full_energy_j"):
        check_number(f"search.{key}", search[key], above=0, or_none=True)
    by_algorithm_1 = search["sampler"] == "algorithm_1"
    if not by_algorithm_1 and (changed := [key for key in ALGORITHM_1_KEYS if search[key] != usual[key]]):
        raise UserError(
            f"search.{changed[0]} is for search.sampler=algorithm_1. For tpe, give choices under search.space."
        )
    if by_algorithm_1 and search["space"]:
        raise UserError("search.space is for search.sampler=tpe, and Algorithm 1 has keys of its own. Give one kind.")
    validations = search["validations"] or (1 if by_algorithm_1 else None)
    limits = {key: search[key] for key in _LIMITS if search[key] is not None}
    space = {} if by_algorithm_1 else _space(config, search["space"])
    return Search(
        search["candidates"], by_algorithm_1, validations, search["at_once"], search["tolerance"], space, limits
    )


def _space(config: Config, nested: object) -> dict[str, list[Any]]:
    if not isinstance(nested, dict | None):
        raise UserError(f"search.space={nested!r} is not valid: give search.space.model.KEY=[CHOICES].")
    space, settings = {}, dict(flatten(config))
    for key, choices in flatten(nested or {}):
        if choices is None or choices == {}:
            continue
        if key != CHANNELS and not key.startswith(("model.", "hardware.")):
            raise UserError(f"search.space.{key} cannot be searched: give keys of model or hardware, or channels.")
        if key != CHANNELS and key not in settings:
            raise unknown_key(f"search.space.{key}", [f"search.space.{name}" for name in settings])
        if not isinstance(choices, list) or not choices:
            raise UserError(f"search.space.{key}={choices!r} is not valid: give a list of choices, or null.")
        for choice in choices if key == CHANNELS else ():
            check_integer(f"search.space.{key}", choice, 1, or_none=True)
        space[key] = [choice for index, choice in enumerate(choices) if choice not in choices[:index]]
    return space


def as_settings(design: Design) -> str:
    """Return a design's settings as they would be typed."""
    settings = (f"{key}={as_typed(value)}" for key, value in design.items())
    return " ".join(f'"{word}"' if "'" in word else f"'{word}'" if "[" in word else word for word in settings)


def as_typed(value: object) -> str:
    """Return a value as Hydra would read it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, str):
        return value if value.replace("-", "").replace("_", "").isalnum() else repr(value)
    return "null" if value is None else str(value).lower()
