"""Reconciling the search space in a model's preset with the settings that the user typed."""

import copy
from collections.abc import Collection

from hwtrain.config.access import Config
from hwtrain.config.yaml_files import preset
from hwtrain.utils.nested import flatten

ALGORITHM_1_KEYS = ("tile_sizes", "first_kernels", "blocks", "hidden", "converter_bits")


def usual_search() -> Config:
    """Return the `search` settings of conf/search.yaml."""
    return copy.deepcopy(dict(preset("search.yaml")["search"]))


def resolve_search(config: Config, typed: Collection[str]) -> None:
    """Choose the sampler, and remove from the space each key that the user has given a value, in place.

    For a command other than `search`, remove the `search` group that the model's preset brought.
    """
    if not isinstance(search := config.get("search"), dict):
        return
    if "candidates" not in search:
        if not _is_typed("search", typed):
            del config["search"]
        return
    usual, space = usual_search(), search.get("space")
    if search.get("sampler") is None:
        has_algorithm_1_keys = any(
            f"search.{key}" in typed or search.get(key) != usual[key] for key in ALGORITHM_1_KEYS
        )
        search["sampler"] = "algorithm_1" if has_algorithm_1_keys or not space else "tpe"
    settings = dict(flatten(config))
    for key, _ in list(flatten(space)) if isinstance(space, dict) else ():
        switched_off = settings.get(key.rpartition(".")[0], True) is None  # such as hardware.frontend=null
        unused = search["sampler"] == "algorithm_1" or switched_off or _is_typed(key, typed)
        if unused and not _is_typed(f"search.space.{key}", typed):
            _remove(search["space"], key.split("."))


def _is_typed(key: str, typed: Collection[str]) -> bool:
    """Return whether the user typed this key, or a key below it."""
    return any(f"{name}.".startswith(f"{key}.") for name in typed)


def _remove(group: Config, path: list[str]) -> None:
    """Delete a nested key, and any groups that this leaves empty."""
    if path[1:]:
        _remove(group[path[0]], path[1:])
    if not path[1:] or not group[path[0]]:
        del group[path[0]]
