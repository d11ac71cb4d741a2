"""A model's preset declares a space for `search`. What was typed decides how much of it holds."""

import copy
from collections.abc import Collection

from hwtrain.config.access import Config, flatten
from hwtrain.config.yaml_files import preset

ALGORITHM_1_KEYS = ("tile_sizes", "first_kernels", "blocks", "hidden", "converter_bits")


def usual_search() -> Config:
    """Return the `search` settings of conf/search.yaml."""
    return copy.deepcopy(dict(preset("search.yaml")["search"]))


def settle_search(config: Config, typed: Collection[str]) -> None:
    """Choose the sampler, and take from the space what the user has fixed. Other commands get no space."""
    if not isinstance(search := config.get("search"), dict):
        return
    if "candidates" not in search:
        if not _is_typed("search", typed):
            del config["search"]
        return
    usual, space = usual_search(), search.get("space")
    if search.get("sampler") is None:
        asks = any(f"search.{key}" in typed or search.get(key) != usual[key] for key in ALGORITHM_1_KEYS)
        search["sampler"] = "algorithm_1" if asks or not space else "tpe"
    settings = dict(flatten(config))
    for key, _ in list(flatten(space)) if isinstance(space, dict) else ():
        switched_off = settings.get(key.rpartition(".")[0], True) is None  # as hardware.frontend can be
        unused = search["sampler"] == "algorithm_1" or switched_off or _is_typed(key, typed)
        if unused and not _is_typed(f"search.space.{key}", typed):
            _remove(search["space"], key.split("."))


def _is_typed(key: str, typed: Collection[str]) -> bool:
    """Whether the key was, or one below it."""
    return any(f"{name}.".startswith(f"{key}.") for name in typed)


def _remove(group: Config, path: list[str]) -> None:
    if path[1:]:
        _remove(group[path[0]], path[1:])
    if not path[1:] or not group[path[0]]:
        del group[path[0]]
