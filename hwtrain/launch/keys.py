"""Finding a mistyped key before torch and Lightning are imported.

This refuses only what the job itself would refuse later. A user's own `_target_` is left to the job.
"""

from collections.abc import Collection, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

from hwtrain.config.access import REOPENING_KEYS, STUDY_KEYS, Config, flatten
from hwtrain.config.yaml_files import preset
from hwtrain.errors import check_keys
from hwtrain.launch.signatures import arguments_of
from hwtrain.runs.results import trained_config

_BESIDE_A_STUDY = {
    "train": (),
    "search": ("search",),
    "eval": REOPENING_KEYS,
    "cost": REOPENING_KEYS,
    "ablate": (*REOPENING_KEYS, "ablation"),
}
_BESIDE_THE_PRESET = {
    "detect": ("trainer", "logger"),
    "hfo-area": ("data",),
    "fit-device": ("hardware", "model", "data", "cost"),
}
_CROSSBAR, _FRONT_END = "hwtrain.crossbar.CrossbarHardware", "hwtrain.frontend.FrontEnd"
_CROSSBAR_TARGET, _CHARGE_TRAP_TARGET = (
    f"hwtrain.measurements.{kind}_hardware" for kind in ("crossbar", "charge_trap")
)
_CSV, _WANDB = "lightning.pytorch.loggers.CSVLogger", "lightning.pytorch.loggers.WandbLogger"
_PASSES_ON = {  # these take any keywords, and hand them to others
    _CROSSBAR_TARGET: [_CROSSBAR],
    "hwtrain.measurements.memtorch_hardware": [_CROSSBAR_TARGET, _CROSSBAR],
    _CHARGE_TRAP_TARGET: ["hwtrain.reservoir.ChargeTrapHardware"],
    "hwtrain.models.spiking_detector": ["hwtrain.models.hfo_snn.base.Settings"],
    _WANDB: ["wandb.sdk.init"],
}
_NOT_SETTINGS = {  # hwtrain gives these arguments itself
    "model": ("task", "hardware"),
    "baseline": ("task",),
    "trainer": ("logger", "callbacks", "default_root_dir", "plugins"),
}


def check_spelling(command: str, config: Config) -> None:
    """Raise a `UserError` for a key that is certainly not a setting."""
    if command == "detect" and "." in str(_at(trained_config(Path(config["run"])), "data.task")):
        return  # a user's own task may read any key
    for group, known in known_keys(command, config):
        if known is not None and isinstance(settings := _at(config, group), dict):
            check_keys(group, [key for key in settings if key != "_target_" and "." not in str(key)], known)
    if command == "search" and isinstance(space := _at(config, "search.space"), dict):
        keys = [key for key, choices in flatten(space) if choices and key.startswith(("model.", "hardware."))]
        check_keys("search.space", keys, dict(flatten(config)))


def known_keys(command: str, config: Config) -> Iterator[tuple[str, Collection[str] | None]]:
    """Yield dotted groups, of which "" is the top, with all their keys, or with None where only the job can tell."""
    if command in _BESIDE_A_STUDY:
        yield "", [*STUDY_KEYS, *_BESIDE_A_STUDY[command]]
    else:
        own_keys = [key for key in preset(f"{command}.yaml") if key not in ("defaults", "hydra")]
        yield "", [*own_keys, *_BESIDE_THE_PRESET.get(command, ())]
    if command in ("detect", "hfo-area"):
        yield "data", [*preset(f"{command}.yaml").get("data", ()), "columns"]
    for group in ("cv", "scoring", "transfer"):
        yield group, preset("train.yaml")[group]
    yield "cost.chip", preset("shared/chip.yaml") if _is_ours(config, "model") else None
    if command in ("search", "ablate"):
        group = "search" if command == "search" else "ablation"
        yield group, preset(f"{command}.yaml")[group]
    yield "trainer", _arguments("trainer", "lightning.pytorch.Trainer")
    if (logger := _at(config, "logger._target_")) in (_CSV, _WANDB):
        keys = _arguments("logger", logger)
        yield "logger", keys and [*keys, *["upload_signal"] * (logger == _WANDB)]
    for group in ("hardware", "data", "model", "baseline"):
        if _is_ours(config, group):
            yield group, _arguments(group, config[group]["_target_"])
    if _is_ours(config, "hardware"):
        yield "hardware.frontend", arguments_of(_FRONT_END)
        yield "hardware.crossbar", arguments_of(_CROSSBAR)
        if command == "ablate" and (fields := _arguments("hardware", config["hardware"]["_target_"])):
            yield "ablation.axes", [*fields, "hardware"]
            yield "ablation.axes.hardware", fields
            yield "ablation.axes.frontend", arguments_of(_FRONT_END)
            yield "ablation.axes.crossbar", arguments_of(_CROSSBAR)
    if _is_ours(config, "data") or command in ("detect", "hfo-area"):
        yield "data.columns", arguments_of("hwtrain.recordings.tables.choices.Columns")
    if model := _preset_of(config, "model"):
        for name in ("epochs", "learning_rate"):
            yield f"model.{name}", stages if isinstance(stages := model["model"].get(name), dict) else None
        if tables := [entry["/cost"] for entry in model["defaults"] if isinstance(entry, dict) and "/cost" in entry]:
            yield "cost", [*(table := preset(f"cost/{tables[0]}.yaml")), "chip", "crossbar"]  # of a read-out
            yield from ((f"cost.{part}", figures) for part, figures in table.items() if isinstance(figures, dict))


def _arguments(group: str, target: str) -> list[str] | None:
    through_bases = group in ("data", "model")
    parts = [arguments_of(name, through_bases=through_bases) for name in (target, *_PASSES_ON.get(target, ()))]
    if None in parts:
        return None
    return [name for part in parts for name in part or () if name not in _NOT_SETTINGS.get(group, ())]


def _is_ours(config: Config, group: str) -> bool:
    return _preset_of(config, group) is not None


def _preset_of(config: Config, group: str) -> Config | None:
    """The preset of ours that gives the group the same `_target_`, if there is one."""
    target = _at(config, f"{group}._target_")
    if not isinstance(target, str) or not target.startswith("hwtrain."):
        return None
    if group == "baseline":
        names = ["train.yaml"]
    else:
        files = (file for file in (resources.files("hwtrain.conf") / group).iterdir() if file.name.endswith(".yaml"))
        names = [f"{group}/{file.name}" for file in files if target in file.read_text("utf-8")]
    return next((file for file in map(preset, names) if file.get(group, file).get("_target_") == target), None)


def _at(config: Config, key: str) -> Any:
    node: Any = config
    for name in filter(None, key.split(".")):
        node = node.get(name) if isinstance(node, dict) else None
    return node
