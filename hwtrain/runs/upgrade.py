"""Upgrading the files of a stored run to the current format, in memory. No other module knows a run's age.

Each file states its own format, and `upgrade` is called wherever one is read. Format 1 left out any setting or result
that did not exist when the run was made. Later formats state them all, so the defaults in code are free to
change. To change one, raise `FORMAT` and add a step that writes the former value into the settings of older runs.
"""

import copy
import pickle
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from hwtrain.config.access import Config, differences
from hwtrain.config.yaml_files import presets_in
from hwtrain.errors import UserError
from hwtrain.utils.nested import flatten, with_values

FORMAT = 3

Implied = list[tuple[str, set[str], Config]]

_PERFECT_FRONT_END = {"noise_v": 0.0, "gain_sigma": 0.0, "offset_sigma_v": 0.0, "clip_v": None}
_PERFECT_FILTERS = {"centre_sigma": 0.0, "width_sigma": 0.0, "band_gain_sigma": 0.0}
_UNIT_COSTS = {
    **{"nef": 4.0, "supply_v": 1.2, "temperature_k": 310, "noise_v": 2.2e-6, "filter_w": 9.0e-7, "adc_step_j": 6.1e-14},
    **{"adc_bits": 12, "operation_j": 9.6e-12, "operation_s": 1.0e-7, "channel_mm2": 0.15, "leakage_w_per_mm2": 1.0e-6},
}
_COLUMNS = ("onset", "end", "duration", "label", "file", "channels", "subject", "time", "times", "wrapped")
_SEARCH_LIMITS = ("max_full_energy_j", "max_area_mm2", "max_latency_s", "max_power_w", "min_yield")

# What a missing key means in format 1. A row is a group, the names that identify its kind, and the values to fill in.
# Those names are keys, which a user's subclass has too, or else the last part of the `_target_`, since a user's preset
# may leave out any key that has a default.
_IMPLIED_IN_1: Implied = [
    ("", {"cv", "model"}, {"score": None, "processes": None, "threads": 1}),
    ("cv", {"split"}, {"keep_related": False}),
    ("scoring", {"fit_to_score"}, {"fit_overrun": True}),
    ("scoring", {"split_s"}, {"overrun_s": None, "fit_overrun": False, "doubt_marks": False, "fit_to_score": False}),
    ("data", {"instant_s", "preictal_s"}, {"fit_window": False}),
    ("data", {"subject_pattern", "exclude"}, {"events": None, "patients": None, "columns": dict.fromkeys(_COLUMNS)}),
    ("model", {"kernel_sizes", "blocks", "clip_sigmas"}, {"pooling": "pairs", "stride": 1, "by_channel": False}),
    ("model", {"pickle", "clip_sigmas"}, {"layers": "usual"}),
    ("model", {"fewest_in_bin", "pairs"}, {"bands": 0, "fit": "counts"}),
    ("model", {"batch_reads", "crossings"}, {"protocol": "offline", "by_channel": False}),
    (
        "model",
        {"spike_penalty", "synthetic_share"},
        {"protocol": "offline", "bands": None, "start": "random", "by_channel": False},
    ),
    (
        "model",
        {"rectify", "alternate"},
        {"protocol": "offline", "reads": 1, "drive": 0.3, "overlap": 0.0, "weight_penalty": 0.0, "by_channel": False},
    ),
    ("hardware", {"r_on_ohm", "repair"}, {"frontend": _PERFECT_FRONT_END, "iv_scale_v": None, "inputs": "analog"}),
    ("hardware", {"fast_shift_v"}, {"frontend": _PERFECT_FRONT_END | _PERFECT_FILTERS, "trim": False}),
    ("hardware", {"filter_share"}, {"frontend": _PERFECT_FRONT_END | _PERFECT_FILTERS}),
    ("hardware", {"r_rest_ohm"}, {"frontend": _PERFECT_FRONT_END | _PERFECT_FILTERS}),
    ("hardware", {"source_coupling"}, {"frontend": _PERFECT_FRONT_END | _PERFECT_FILTERS}),
    ("hardware", {"SpikingHardware"}, {"filter_share": 0.25}),
    ("hardware", {"ChargeTrapHardware"}, {"trim": False}),
    ("hardware", {"charge_trap_hardware"}, {"trim": False}),
    ("ablation", {"axes"}, {"target_score": None}),
    (
        "search",
        {"candidates"},
        {"sampler": "algorithm_1", "space": {}, "validations": None, "at_once": 4, "tolerance": 0.003}
        | dict.fromkeys(_SEARCH_LIMITS),
    ),
]
_CROSSBARS = ({"r_on_ohm", "repair"}, {"crossbar_hardware"}, {"memtorch_hardware"}, {"CrossbarHardware"})
_IMPLIED_IN_2: Implied = [
    ("data", {"subject_pattern", "exclude"}, {"partial": True, "prefer_tables": True}),
    ("model", {"pickle", "clip_sigmas"}, {"registered_layers": False}),
    *(("hardware", identifying, {"conv_bias": "array", "short_slice": "highest"}) for identifying in _CROSSBARS),
]
# The same file of these kinds can give other samples since format 3.
_MENDED_READERS = (".txt", ".csv", ".tsv", ".ncs")
_SETTINGS = Path("config.yaml")
_ADDED_BUFFERS = ("probes.powers",)  # of the charge-trap reservoir, which fits them when they are first needed
_MOVED_MODULES = {
    "hwtrain.models.rms": "hwtrain.models.baselines.rms",
    "hwtrain.models.threshold": "hwtrain.models.baselines.threshold",
    "hwtrain.models.parallel_network": "hwtrain.models.parallel_cnn.network",
    "hwtrain.crossbar.hardware": "hwtrain.crossbar",
}

# The values that the first release's presets had, where today's differ. Those of a model are listed by its `_target_`.
_FORMER_PRESETS: dict[str | None, dict[str, list[Any]]] = {
    None: {"scoring.before_s": [30], "scoring.after_s": [60], "scoring.merge_s": [90], "hardware.filter_share": [0.25]},
    "hwtrain.models.ParallelCNN": {
        **{"model.filters": [32], "model.hidden": [8], "model.epochs.float": [20], "model.epochs.qat": [5]},
        **{"model.epochs.hardware": [10], "model.learning_rate.float": [0.01], "model.learning_rate.qat": [0.005]},
        "model.learning_rate.hardware": [0.006],
    },
    "hwtrain.models.spiking_detector": {
        **{"model.epochs.float": [6], "model.epochs.hardware": [10]},
        **{"model.learning_rate.float": [0.03], "model.learning_rate.hardware": [0.02]},
    },
    "hwtrain.models.ChargeTrapReservoir": {
        **{"model.band_hz": [None], "model.devices": [16], "model.epochs.float": [10, 20]},
        **{"model.epochs.hardware": [20, 40], "model.learning_rate.float": [0.03]},
        "model.learning_rate.hardware": [0.03],
    },
}
# The experiments that have changed since the first release, with their models.
_CHANGED_EXPERIMENTS = {
    "experiment/ctm_bonn.yaml": "hwtrain.models.ChargeTrapReservoir",
    "experiment/hfo_zurich.yaml": "hwtrain.models.spiking_detector",
}


def upgrade(path: Path, content: dict[str, Any], stored_format: int) -> dict[str, Any]:
    """Return a run's config.yaml, data.json or results.json in the current format. A later format is a `UserError`."""
    if stored_format > FORMAT:
        raise UserError(
            f"{path} has format {stored_format}, from a later hwtrain, and this one reads up to format {FORMAT}. "
            "Upgrade hwtrain."
        )
    content = copy.deepcopy(content)
    for step in _STEPS[path.name][stored_format - 1 :]:
        content = step(content)
    return content


def upgrade_weights(model: Any, stored: dict[str, Any], *_: object) -> None:
    """Add to a stored state dict the model's buffers that its format lacks. It can be a `load_state_dict` pre-hook."""
    for key in model.state_dict().keys() & _ADDED_BUFFERS:
        stored.setdefault(key, model.get_buffer(key))


class NetworkUnpickler(pickle.Unpickler):
    """Reads network.pkl. A user's code in it may name a public crossbar function or class by its former module."""

    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except ModuleNotFoundError:
            if module.rpartition(".")[0] != "hwtrain.crossbar":
                raise
            return super().find_class("hwtrain.crossbar", name)


def resumed_settings(config: Config, stored: Config, stored_format: int) -> Config:
    """Return the settings with which a repeated command continues the job that `stored` began.

    The same command composes other settings if the presets have changed since. Where it has a value from today's
    presets, the job keeps the one that it began with. Any other value stays, so that the folder is refused for it.
    """
    if stored_format >= FORMAT:
        return config
    begun, written = upgrade(_SETTINGS, stored, stored_format), dict(flatten(stored))
    model = str(written.get("model._target_"))
    former: dict[str, list[Any]] = {}
    if not any(key.startswith("cost.chip.") for key in written):  # only the first release lacks these
        former = _FORMER_PRESETS[None] | _FORMER_PRESETS.get(model, {})
    filled = dict(flatten(begun)).keys() - written.keys()
    if "search.space" in filled and "search" in config:
        config = with_values(config, {"search.space": {}, "search.sampler": begun["search"]["sampler"]})
    kept = {
        key: then
        for key, (then, now) in differences(begun, config, ()).items()
        if (key in filled or then in former.get(key, ())) and (now is None or now in _preset_values(key, model))
    }
    return with_values(config, kept)


def settings_to_store(config: Config, stored: Config, stored_format: int) -> Config:
    """Return what config.yaml holds once a job is resumed with `config`, which may have other paths or another logger.

    The file keeps its format, so that `resumed_settings` gives the same the next time that the command is repeated.
    """
    if stored_format >= FORMAT:
        return config
    begun = dict(flatten(upgrade(_SETTINGS, stored, stored_format)))
    changed = {key: value for key, value in flatten(config) if key not in begun or begun[key] != value}
    return with_values(stored, changed) | {group: config[group] for group in ("trainer", "logger") if group in config}


def _fill_in(config: Config, rows: Implied) -> None:
    for name, identifying, implied in rows:
        group = config.get(name) if name else config
        if isinstance(group, dict) and identifying <= {*group, str(group.get("_target_")).rpartition(".")[2]}:
            group.update({key: copy.deepcopy(value) for key, value in implied.items() if key not in group})


def _settings_to_2(config: Config) -> Config:
    _fill_in(config, _IMPLIED_IN_1)
    if isinstance(config.get("cost"), dict) and "cv" in config:
        config["cost"].setdefault("chip", dict(_UNIT_COSTS))
    for key, target in list(flatten(config)):
        module, _, name = str(target).rpartition(".")
        if key.endswith("._target_") and module in _MOVED_MODULES:
            config = with_values(config, {key: f"{_MOVED_MODULES[module]}.{name}"})
    return config


def _data_to_2(record: dict[str, Any]) -> dict[str, Any]:
    # The first release misread some labels, units and rates, so the same files can have other digests today.
    has_todays_readers = record.pop("readers", 1) == 2
    return {"network": None, **record, "format": 2, "digests_must_match": has_todays_readers}


def _results_to_2(results: dict[str, Any]) -> dict[str, Any]:
    results |= {"format": 2, "config": _settings_to_2(results["config"])}
    with suppress(LookupError, TypeError, AttributeError):  # whoever reads a damaged part reports it
        if "cv" in results["config"]:
            results["data"].setdefault("offline", results["config"]["model"].get("protocol") == "offline")
        if "cost" in results:
            results["cost"].setdefault("account", [])
        if results["command"] in ("train", "eval") and results.get("score") is None:
            _score_by_accuracy(results)
    return results


def _score_by_accuracy(results: dict[str, Any]) -> None:
    """State the score of the first release, which judged every run and its yield by the accuracy on windows."""
    summary, results["score"] = results["summary"], "accuracy"
    for predictor in ("baseline", "software", "hardware"):
        summary.setdefault(f"{predictor}/score", summary[f"{predictor}/accuracy"])
    for fold in results.get("folds", ()):
        fold["score"] = fold["accuracy"]


def _settings_to_3(config: Config) -> Config:
    _fill_in(config, _IMPLIED_IN_2)
    with suppress(KeyError, TypeError, AttributeError):  # building the hardware reports damage
        hardware = config["hardware"]
        if "conv_bias" in hardware:
            _clear_idle_settings(hardware)
        elif isinstance(hardware.get("crossbar"), dict):
            _clear_idle_settings(hardware["crossbar"])
    return config


def _clear_idle_settings(crossbar: Config) -> None:
    """Reset the settings of a crossbar that format 2 ignored, and that are now refused or mean something else."""
    drifts = crossbar.get("cell", "generic") != "generic" or crossbar.get("drift_nu") or crossbar.get("drift_nu_sigma")
    if crossbar.get("age_s") and not drifts:
        crossbar["age_s"] = 0.0
    if crossbar.get("slices", 1) > 1 and crossbar.get("weight_bits", 6) is None:
        crossbar["slices"] = 1
    if crossbar.get("write_table") and crossbar.get("write_sigma", 0.05) != 0.05:
        crossbar["write_sigma"] = 0.0
    if str(crossbar.get("_target_")).endswith(".memtorch_hardware"):  # whose device sets the range
        crossbar |= {"r_on_ohm": 10_000.0, "r_off_ohm": 100_000.0}


def _data_to_3(record: dict[str, Any]) -> dict[str, Any]:
    # Format 2 kept stray files and channels that are no brain signal, and lost some marks.
    with suppress(LookupError, TypeError, AttributeError):  # whoever reads a damaged part reports it
        for name, entry in record["recordings"].items():
            entry["signal_must_match"] = record["digests_must_match"] and not name.lower().endswith(_MENDED_READERS)
    return {"amplitudes_v": None, **record, "format": 3, "digests_must_match": False}


def _results_to_3(results: dict[str, Any]) -> dict[str, Any]:
    return results | {"format": 3, "config": _settings_to_3(results["config"])}


# For each file, the step from format 1 to 2, then that from 2 to 3.
_STEPS = {
    "config.yaml": (_settings_to_2, _settings_to_3),
    "data.json": (_data_to_2, _data_to_3),
    "results.json": (_results_to_2, _results_to_3),
}


def _preset_values(key: str, model: str) -> list[Any]:
    """Return the values that today's presets give a dotted key, for the model with this `_target_`.

    A preset's own keys may lack the group's name. A user's own model may start from the preset of any of ours.
    """
    values, is_users = [], not model.startswith("hwtrain.")
    folders = ["", *(entry.name for entry in resources.files("hwtrain.conf").iterdir() if entry.is_dir())]
    for file, content in (entry for folder in folders for entry in presets_in(folder).items()):
        settings = dict(flatten(content))
        if file.startswith("experiment/") and file not in _CHANGED_EXPERIMENTS:
            continue
        if _CHANGED_EXPERIMENTS.get(file, settings.get("model._target_", model)) == model or is_users:
            values += [value for name, value in settings.items() if f".{key}".endswith(f".{name}")]
    return values
