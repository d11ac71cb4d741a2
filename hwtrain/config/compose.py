"""From the command line to resolved settings, through Hydra."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, cast

import hydra
import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hwtrain.config.access import PATH_KEYS, Config
from hwtrain.config.expansion import check_sweep_size, limited_interpolation
from hwtrain.config.search_presets import resolve_search
from hwtrain.config.spelling import quoted
from hwtrain.config.yaml_files import check_yaml, preset, yaml_error
from hwtrain.errors import UserError
from hwtrain.utils import limits
from hwtrain.utils.nested import flatten

GROUPS = ("experiment", "model", "data", "hardware", "trainer", "logger")

_PACKAGE = "hwtrain.conf"
_LOAD = OmegaConf.load
_WINDOW_KEYS = ("window_s", "window_samples")


def for_hydra(setting: str, sweep: bool) -> str:
    """Return a KEY=VALUE as a Hydra override.

    Paths are quoted, so they may hold any character. Keys get `++`, so that Hydra accepts an unknown one and our own
    checks can suggest the right one.
    """
    key, equals, value = setting.partition("=")
    if not equals and not key.startswith("~"):
        raise UserError(f"{setting!r} is not a setting. Write KEY=VALUE, with no spaces around the sign.")
    name, depths = key.lstrip("+"), accumulate((letter in "[{(") - (letter in "]})") for letter in setting)
    depth = max(depths) + key.count(".")
    limits.check_limit(f"{key[:40]}=", depth, limits.SETTINGS_DEPTH, "levels of nesting", "Write it more simply")
    limits.check_limit(f"{key[:40]}=", value.count("${"), limits.INTERPOLATIONS, "interpolations", "Use fewer")
    if key.startswith("~") or name.startswith("hydra") or "/" in key or "@" in key:
        return setting
    if name in GROUPS:
        if value.lower() in ("null", "false") and name == "experiment":
            return "experiment=[]"
        if value.lower() in ("null", "false", "true") or value.replace(".", "").isdigit():
            example = ", such as logger=csv" if name == "logger" else ""
            raise UserError(f"{setting} is not valid: give a name{example}.")
        return f"{name}={value}"
    if name in PATH_KEYS and value != "null" and not value.startswith(("'", '"')):
        if not value:
            raise UserError(f"{name}= is empty. Give a path.")
        paths = value.split(",") if sweep and not Path(value).exists() else [value]
        value = ",".join(quoted(path) for path in paths)
    if name.endswith("subject_pattern") and value != "null" and not value.startswith(("'", '"')):
        value = quoted(value)
    return f"++{name}={value}"


def absolute(path: object) -> Path:
    """Return a path as an absolute one, with a leading ~ expanded."""
    return Path(os.path.expanduser(str(path))).absolute()  # noqa: PTH111 - Path's own fails on a name such as ~old


def value_of(key: str, overrides: Sequence[str]) -> Any:
    """Return the last value that the command line gives a key, or None."""
    with _readable_errors():
        parsed = OverridesParser.create().parse_overrides(list(overrides))
    matches = [override for override in parsed if override.key_or_group == key]
    if matches and matches[-1].is_sweep_override():
        raise UserError(f"{key} cannot be swept. Give it one value.")
    return matches[-1].value() if matches else None


def register_saved_run(config: Config) -> None:
    """Register a run's settings with Hydra, as the presets `saved_run` and `hardware/saved`."""
    store, plain = ConfigStore.instance(), _escaped(config)
    store.store("saved", plain["hardware"], group="hardware")
    groups = ("hardware", "trainer", "logger")
    store.store("saved_run", {key: value for key, value in plain.items() if key not in groups})


def _with_implied(overrides: Sequence[str]) -> list[str]:
    """Return the overrides with those that they imply: a window in samples replaces a default in seconds."""
    keys = _keys(overrides)
    if "data.window_samples" in keys and "data.window_s" not in keys:
        return [*overrides, "++data.window_s=null"]
    return list(overrides)


def _keys(overrides: Sequence[str]) -> set[str]:
    return {override.lstrip("+").partition("=")[0] for override in overrides}


def _typed_keys(overrides: Sequence[str]) -> set[str]:
    """Return the dotted keys that the overrides set, including each entry of a value in braces."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    return {key for key, _ in flatten({override.key_or_group: override.value() for override in parsed})} - {*GROUPS}


def compose(command: str, overrides: Sequence[str]) -> Config:
    """Return the resolved settings of one job."""
    with _composed(command, overrides) as composed:
        HydraConfig.instance().set_config(composed)
        return _resolved(composed)


def launcher_of(command: str, overrides: Sequence[str]) -> str:
    """Return the class of the launcher that a sweep would use."""
    with _composed(command, sweep_jobs(overrides)[0]) as composed:
        if composed.hydra.sweeper.get("params"):
            raise UserError("hydra.sweeper.params is not supported. Give the values on the command line, as KEY=A,B.")
        return str(composed.hydra.launcher._target_)


@contextmanager
def _composed(command: str, overrides: Sequence[str]) -> Iterator[DictConfig]:
    with _own_hydra(), limited_interpolation(), _readable_errors():
        try:
            composed = hydra.compose(command, _with_implied(overrides), return_hydra_config=True)
        except UserError:
            raise
        except (ValueError, TypeError) as error:
            raise UserError(f"the settings cannot be composed: {str(error).splitlines()[0]}") from error
        yield composed


def sweep_jobs(overrides: Sequence[str]) -> list[list[str]]:
    """Return the overrides of each job of a sweep, in Hydra's order."""
    with _readable_errors():
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        check_sweep_size(parsed)
        return BasicSweeper.split_arguments(parsed, None)[0]


def run_sweep(command: str, overrides: Sequence[str], folder: Path, job: Callable[[Config, Path], None]) -> None:
    """Hand a sweep to Hydra's launcher. Each job gets its settings, and its numbered folder in `folder`."""

    def task(composed: DictConfig) -> None:
        job(_resolved(composed), Path(HydraConfig.get().runtime.output_dir))

    overrides = [*_with_implied(overrides), f"hydra.sweep.dir={quoted(folder)}", "hydra.mode=MULTIRUN"]
    with _own_hydra(), _readable_errors():
        cast(Any, GlobalHydra.instance().hydra).multirun(command, task, overrides)


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Initialise Hydra with our presets. If a Hydra app called us, its singletons are set aside for the block."""
    instances, kinds = Singleton._instances, (GlobalHydra, HydraConfig, JobRuntime, VersionBase)
    outer: dict[type, Singleton] = {kind: instances.pop(kind) for kind in kinds if kind in instances}
    load = vars(OmegaConf)["load"]
    try:
        OmegaConf.load = _load_checked  # type: ignore[method-assign,assignment]  # Hydra has no hook for reading files
        with hydra.initialize_config_module(_PACKAGE, job_name="hwtrain", version_base="1.3"):
            yield
    finally:
        OmegaConf.load = load  # type: ignore[method-assign]
        for kind in kinds:
            Singleton._instances.pop(kind, None)
        Singleton._instances.update(outer)


def _load_checked(file: IO[Any] | str | Path) -> Any:
    """Do what `OmegaConf.load` does, but limit the size of a user's file, and name the file and line in errors."""
    path = Path(str(getattr(file, "name", "") if hasattr(file, "read") else file))
    if not path.is_file() or path.is_relative_to(str(files(_PACKAGE))):
        return _LOAD(file)
    with path.open("rb") as raw:
        check_yaml(content := raw.read(limits.SETTINGS_BYTES + 1), path)
    try:
        return _LOAD(file)
    except (yaml.YAMLError, UnicodeError) as error:
        raise yaml_error(error, content, path) from error


def _resolved(composed: DictConfig) -> Config:
    settings = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    config = cast(Config, OmegaConf.to_container(settings, resolve=True, throw_on_missing=True))
    for key in PATH_KEYS:
        group, _, name = key.rpartition(".")
        node = config.get(group) if group else config
        if isinstance(node, dict) and node.get(name) is not None:
            node[name] = str(absolute(node[name]))
    resolve_search(config, _typed_keys(HydraConfig.get().overrides.task))
    if "run" not in config and isinstance(data := config.get("data"), dict) and data.get("fit_window") is True:
        data["fit_window"] = _may_fit_window(data)
    return config


def _may_fit_window(data: Config) -> bool:
    """Return whether the window may be shortened: only if it is the default window of one of our own models."""
    typed, choices = _keys(HydraConfig.get().overrides.task), HydraConfig.get().runtime.choices
    if typed & {"data.fit_window", *(f"data.{key}" for key in _WINDOW_KEYS)}:
        return "data.fit_window" in typed
    if not (files(_PACKAGE) / (model := f"model/{choices.get('model')}.yaml")).is_file():
        return False
    shared, of_model = (preset(name).get("data", {}) for name in ("shared/windows.yaml", model))
    return all(data.get(key) == (shared | of_model)[key] for key in _WINDOW_KEYS)


def _escaped(node: Any) -> Any:
    """Return saved settings with `${...}` escaped, so that OmegaConf does not evaluate it."""
    if isinstance(node, dict):
        return {key: _escaped(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_escaped(value) for value in node]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", node) if isinstance(node, str) else node


@contextmanager
def _readable_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        choices = [option for option in error.options or () if option != "saved"]
        remedy = f"Give one of {', '.join(choices)}." if choices else "Check the name."
        raise UserError(f"{group}={name} is not known. {remedy}") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        setting = getattr(error, "override", None)
        cause = " ".join(str(error).strip().splitlines()[:1] or str(error.__cause__).splitlines()[:1])
        if setting:
            raise UserError(f"{setting.lstrip('+')} cannot be parsed: {cause}. Put text in inner quotes.") from error
        if "Ambiguous value" in cause:
            raise UserError(f"{cause.replace('++', '')}. Add -m to sweep it, or put a list in brackets.") from error
        raise UserError(f"the settings cannot be composed: {cause.replace('++', '')}") from error
