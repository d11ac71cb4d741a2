"""The validated `search` settings: the space of designs to try, and the limits that a design must meet."""

import math
from collections.abc import Mapping
from typing import Any

from hwtrain.config.access import Config, section
from hwtrain.config.search_presets import ALGORITHM_1_KEYS, usual_search
from hwtrain.errors import UserError, check_choice, check_integer, check_keys, check_number, unknown_key
from hwtrain.training.abilities import Design
from hwtrain.utils.nested import flatten

CHANNELS = "channels"  # the number of channels to keep, which is the only axis that is not a setting

# The key of each limit, and the key of the candidate's figure that it applies to.
_LIMITS = {
    **{"max_tiles": "tiles", "max_area_mm2": "chip_area_mm2", "max_latency_s": "decision_latency_s"},
    **{"max_power_w": "average_power_w", "max_full_energy_j": "full_energy_j", "min_yield": "validation_yield"},
}


class Search:
    """The `search` settings, which the constructor validates. conf/search.yaml explains them.

    `space` has the choices for each dotted key and for `channels`, and `limits` has the limits that are set, by key.
    """

    def __init__(self, config: Config) -> None:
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
        self.by_algorithm_1 = search["sampler"] == "algorithm_1"
        if not self.by_algorithm_1 and (changed := [key for key in ALGORITHM_1_KEYS if search[key] != usual[key]]):
            raise UserError(
                f"search.{changed[0]} is for search.sampler=algorithm_1. For tpe, give choices under search.space."
            )
        if self.by_algorithm_1 and search["space"]:
            raise UserError("search.space is for search.sampler=tpe, and Algorithm 1 has its own keys. Give one kind.")
        self.candidates, self.at_once, self.tolerance = search["candidates"], search["at_once"], search["tolerance"]
        self.validations = search["validations"] or (1 if self.by_algorithm_1 else None)
        self.limits = {key: search[key] for key in _LIMITS if search[key] is not None}
        self.space = {} if self.by_algorithm_1 else _space(config, search["space"])

    @property
    def objective(self) -> str:
        """The key of the cost that the search minimises while it maximises the score."""
        return "energy_j" if self.by_algorithm_1 else "average_power_w"

    def broken(self, figures: Mapping[str, Any]) -> dict[str, float]:
        """Return each limit that these figures break, such as "search.max_tiles=8", with the amount of the excess.

        The excess is a difference for a minimum, and the logarithm of a ratio for a maximum.
        """
        broken: dict[str, float] = {}
        for key, limit in self.limits.items():
            if (figure := figures.get(_LIMITS[key])) is not None:
                excess = limit - figure if key.startswith("min") else math.log(max(figure, 1e-30) / limit)
                broken |= {f"search.{key}={limit:g}": excess} if excess > 0 else {}
        return broken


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
    """Return a design as command-line settings, quoted for the shell."""
    settings = (f"{key}={as_typed(value)}" for key, value in design.items())
    return " ".join(f'"{word}"' if "'" in word else f"'{word}'" if "[" in word else word for word in settings)


def as_typed(value: object) -> str:
    """Return a value in Hydra's command-line syntax."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, str):
        return value if value.replace("-", "").replace("_", "").isalnum() else repr(value)
    return "null" if value is None else str(value).lower()
