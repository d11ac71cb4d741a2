"""Refusing a mistyped key at once, from the keys in our presets, before torch and Lightning are imported.

Some groups have all their keys in a preset, and any other key is refused. The other groups are the arguments of a
class, which may take more than a preset lists. There only a near miss of a listed key is refused, and the job checks
the rest against the class's signature. The keys of a user's own `_target_` are left to the job.
"""

from collections.abc import Collection, Iterator
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path
from typing import Any

from hwtrain.config.access import REOPENING_KEYS, STUDY_KEYS, Config
from hwtrain.config.yaml_files import preset, presets_in
from hwtrain.errors import check_keys, unknown_key
from hwtrain.runs.results import trained_config
from hwtrain.utils.nested import flatten

# The top-level keys of each command: those that it adds to STUDY_KEYS, or else to the keys of its own preset.
_ADDED_TO_STUDY_KEYS = {
    "train": (),
    "search": ("search",),
    "eval": REOPENING_KEYS,
    "cost": REOPENING_KEYS,
    "ablate": (*REOPENING_KEYS, "ablation"),
}
_ADDED_TO_PRESET_KEYS = {
    "detect": ("trainer", "logger"),
    "hfo-area": ("data",),
    "fit-device": ("hardware", "model", "data", "cost"),
}


def check_spelling(command: str, config: Config) -> None:
    """Raise a `UserError` for a key that the presets show to be mistyped."""
    if command == "detect" and "." in str(_value_at(trained_config(Path(config["run"])), "data.task")):
        return  # a user's own task may read any key
    for group, known in _fully_listed_groups(command, config):
        check_keys(group, _keys_at(config, group), known)
    for group, like in _partly_listed_groups(config):
        listed = _names_in_presets(like.partition(".")[0])
        candidates = [name for name in _keys_at(config, like) if name in listed]
        for key in _keys_at(config, group):
            if key not in listed and (meant := [name for name in candidates if _is_near_miss(key, name)]):
                raise unknown_key(f"{group}.{key}", [f"{group}.{name}" for name in meant])
    if command == "search" and isinstance(space := _value_at(config, "search.space"), dict):
        keys = [key for key, choices in flatten(space) if choices and key.startswith(("model.", "hardware."))]
        check_keys("search.space", keys, dict(flatten(config)))


def _fully_listed_groups(command: str, config: Config) -> Iterator[tuple[str, Collection[str]]]:
    """Yield each dotted group whose keys are all known from the presets, with those keys. "" is the top level."""
    if command in _ADDED_TO_STUDY_KEYS:
        yield "", [*STUDY_KEYS, *_ADDED_TO_STUDY_KEYS[command]]
    else:
        own_keys = [key for key in preset(f"{command}.yaml") if key not in ("defaults", "hydra")]
        yield "", [*own_keys, *_ADDED_TO_PRESET_KEYS.get(command, ())]
    for group in ("cv", "scoring", "transfer"):
        yield group, preset("train.yaml")[group]
    if command in ("search", "ablate"):
        group = "search" if command == "search" else "ablation"
        yield group, preset(f"{command}.yaml")[group]
    if command in ("detect", "hfo-area"):
        yield "data", [*preset(f"{command}.yaml").get("data", ()), "columns"]
    if command in ("detect", "hfo-area") or _preset_of(config, "data"):
        yield "data.columns", preset("shared/columns.yaml")
    if model := _preset_of(config, "model"):
        if command == "fit-device":  # it builds no model and no corpus, which would check these
            yield from ((group, model.get(group, ())) for group in ("model", "data"))
        yield "cost.chip", preset("shared/chip.yaml")
        for name in ("epochs", "learning_rate"):
            if isinstance(stages := model["model"].get(name), dict):
                yield f"model.{name}", stages
        if tables := [entry["/cost"] for entry in model["defaults"] if isinstance(entry, dict) and "/cost" in entry]:
            table = preset(f"cost/{tables[0]}.yaml")
            yield "cost", [*table, "chip", "crossbar"]  # cost.crossbar is for a read-out layer on a crossbar
            yield from ((f"cost.{part}", figures) for part, figures in table.items() if isinstance(figures, dict))


def _partly_listed_groups(config: Config) -> Iterator[tuple[str, str]]:
    """Yield each dotted group whose keys are a class's arguments, with the group that has the same keys."""
    yield "trainer", "trainer"
    yield from ((group, group) for group in ("logger", "data", "model") if _preset_of(config, group))
    if _preset_of(config, "hardware"):
        for group in ("hardware", "ablation.axes", "ablation.axes.hardware"):
            yield group, "hardware"
            yield f"{group}.frontend", "hardware.frontend"


def _is_near_miss(key: str, name: str) -> bool:
    """Return whether `key` is `name` without its one-letter unit, or with one letter added, lost, changed or moved."""
    in_common = sum(block.size for block in SequenceMatcher(None, key, name).get_matching_blocks())
    return name[:-1] == f"{key}_" or max(len(key), len(name)) - in_common <= 1


@cache
def _names_in_presets(group: str) -> set[str]:
    """Return the names of all keys, at any depth, in a group's presets and in those that the groups share."""
    presets = [*presets_in(group).values(), *presets_in("shared").values()]
    return {name for content in presets for key, _ in flatten(content) for name in key.split(".")}


def _preset_of(config: Config, group: str) -> Config | None:
    """Return a preset of ours that gives the group the same `_target_`, or None if the target is the user's own."""
    if (target := _value_at(config, f"{group}._target_")) is None:
        return None
    return next((each for each in presets_in(group).values() if each.get(group, each).get("_target_") == target), None)


def _keys_at(config: Config, group: str) -> list[str]:
    """Return the keys of a dotted group, without `_target_` and without keys that are themselves dotted."""
    settings = _value_at(config, group)
    keys = map(str, settings) if isinstance(settings, dict) else ()
    return [key for key in keys if key != "_target_" and "." not in key]


def _value_at(config: Config, key: str) -> Any:
    node: Any = config
    for name in filter(None, key.split(".")):
        node = node.get(name) if isinstance(node, dict) else None
    return node
