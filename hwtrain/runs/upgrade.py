"""Going on with a job that an earlier release started, although the presets have changed since."""

import copy
from functools import cache
from typing import Any

from hwtrain.config.access import Config, flatten
from hwtrain.config.yaml_files import preset

# Presets have these now. Settings that lack them mean what they meant before there were such keys.
_ADDED: dict[str, list[Any]] = {
    **{"score": [None], "cv.keep_related": [True], "data.fit_window": [True, False], "hardware.trim": [True]},
    **{"scoring.doubt_marks": [True], "scoring.fit_to_score": [True]},
    **{
        "model.protocol": ["causal", "offline"],
        "model.reads": [None],
        "model.drive": [None],
        "model.overlap": [0.5, 0.75],
    },
    **{"hardware.iv_scale_v": [None], "hardware.inputs": ["analog"], "model.layers": ["all"]},
    "model.weight_penalty": [0.001, 0.002],
    **{f"model.{key}": [None] for key in ("by_channel", "pooling", "stride", "start")},
    **{"model.bands": [None, 0], "model.fit": [None, "counts"], "data.patients": [None]},
    **{
        f"search.{key}": [None]
        for key in ("max_area_mm2", "max_latency_s", "max_power_w", "max_full_energy_j", "min_yield", "validations")
    },
    **{"search.sampler": ["tpe", "algorithm_1"], "search.at_once": [4], "search.tolerance": [0.003]},
}
_CHANGED: dict[str, tuple[list[Any], list[Any]]] = {  # the values that presets have now, and those that they had
    **{"scoring.before_s": ([None], [30]), "scoring.after_s": ([None], [60]), "scoring.merge_s": ([None], [90])},
    **{"hardware.filter_share": ([0.0], [0.25]), "model.band_hz": ([[2, 32]], [None])},
    "model.devices": ([32], [16]),
    **{"model.epochs.float": ([None, 8], [10, 20]), "model.epochs.hardware": ([None], [20, 40])},  # of the reservoir
    **{"model.learning_rate.float": ([None, 0.004], [0.03]), "model.learning_rate.hardware": ([0.001], [0.03])},
}
# Presets now leave these to the model, as null, and had these values.
_LEFT_OPEN: dict[str, dict[str, list[Any]]] = {
    "hwtrain.models.ParallelCNN": {
        **{"filters": [32], "hidden": [8], "epochs.float": [20], "epochs.qat": [5], "epochs.hardware": [10]},
        **{"learning_rate.float": [0.01], "learning_rate.qat": [0.005], "learning_rate.hardware": [0.006]},
    },
    "hwtrain.models.spiking_detector": {
        **{
            "epochs.float": [6],
            "epochs.hardware": [10],
            "learning_rate.float": [0.03],
            "learning_rate.hardware": [0.02],
        }
    },
}
_OF_HFOS = {"noise_v": 3.2e-7}


def as_started(config: Config, started: Config) -> Config:
    """Return the settings with the defaults of the release that wrote `started`, which is a folder's config.

    A value that is not a preset's stays, so that the folder is refused for it and it is not ignored.
    """
    before = dict(flatten(started))
    if any(key.startswith("cost.chip.") for key in before):
        return config
    former, now = copy.deepcopy(config), dict(flatten(config))
    for key, usual in (_ADDED | _added_groups()).items():
        group, name = _group_of(former, key)
        if name in group and group[name] in usual and name not in _group_of(started, key)[0]:
            del group[name]
    for key, (usual, earlier) in _CHANGED.items():
        of_other_model = key.startswith("model.") and "model.devices" not in before
        if key in now and now[key] in usual and key in before and before[key] in earlier and not of_other_model:
            group, name = _group_of(former, key)
            group[name] = before[key]
    for key, earlier in _LEFT_OPEN.get(str(before.get("model._target_")), {}).items():
        if now.get(key := f"model.{key}", 0) is None and before.get(key) in earlier:
            group, name = _group_of(former, key)
            group[name] = before[key]
    if "sampler" not in former.get("search", {"sampler": None}):  # such a search goes on as Algorithm 1
        former["search"].pop("space", None)
    return former


@cache
def _added_groups() -> dict[str, list[Any]]:
    amplifier, filters, chip = (preset(f"shared/{name}.yaml") for name in ("amplifier", "filters", "chip"))
    perfect = {key: None if key == "clip_v" else 0.0 for key in amplifier}
    front_ends = [None, perfect, amplifier, amplifier | filters, amplifier | filters | _OF_HFOS]
    return {"hardware.frontend": front_ends, "cost.chip": [chip]}


def _group_of(config: Config, key: str) -> tuple[Config, str]:
    """The group that holds a dotted key, or an empty one, and the key's name in it."""
    *path, name = key.split(".")
    for part in path:
        config = inner if isinstance(inner := config.get(part), dict) else {}
    return config, name
