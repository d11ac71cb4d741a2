"""Resolved settings, as nested plain dictionaries, and the objects that they describe."""

import inspect
from typing import Any

from hwtrain.errors import UserError, check_keys
from hwtrain.utils import plugins
from hwtrain.utils.nested import flatten

Config = dict[str, Any]

STUDY_KEYS = (  # the top-level keys of a training
    *("experiment", "model", "data", "hardware", "trainer", "logger", "name", "out", "seed", "chips", "yield_margin"),
    *("per_subject", "processes", "threads", "cv", "baseline", "score", "scoring", "transfer", "cost"),
)
REOPENING_KEYS = ("run", "trust", "backend", "backend_chips")  # of the commands that open a saved run
MEASURED_KEYS = ("write_table", "stuck_map")  # the hardware settings that name files
PATH_KEYS = (
    "out",
    "run",
    "input",
    "marks",
    "resected",
    "outcomes",
    "transfer.run",
    "model.pickle",
    "data.root",
    "data.subject_table",
    "data.events",
    *(f"hardware.{key}" for key in MEASURED_KEYS),
)


def differences(old: Config, new: Config, ignored: tuple[str, ...]) -> dict[str, tuple[Any, Any]]:
    """Return the old and new value of each dotted key that differs, except the ignored keys and those below them."""
    before, after = dict(flatten(old)), dict(flatten(new))
    return {
        key: (before.get(key), after.get(key))
        for key in {**before, **after}
        if before.get(key) != after.get(key) and not any(f"{key}.".startswith(f"{group}.") for group in ignored)
    }


def section(config: Config, group: str) -> Config:
    """Return a group of settings, or raise a `UserError` if it was given a single value."""
    node = config.get(group)
    if not isinstance(node, dict):
        raise UserError(f"{group}={node!r} is not valid: it is a group of settings, so give {group}.KEY=VALUE.")
    return node


def build(config: Config, group: str, *arguments: Any, **extra: Any) -> Any:
    """Call a group's `_target_` with its settings. Unlike Hydra's `instantiate`, this leaves errors readable."""
    settings = section(config, group) | extra
    target = locate(group, settings.pop("_target_", None))
    parameters = list(inspect.signature(target).parameters.values())[len(arguments) :]
    # Our classes pass **kwargs unchanged to their base, so its signature applies. A user's model may not do so.
    in_hwtrain = inspect.isclass(target) and str(getattr(target.__init__, "__module__", "")).startswith("hwtrain.")
    passes_all_on = group == "data" or (group == "model" and in_hwtrain)
    for base in inspect.getmro(target)[1:] if passes_all_on and inspect.isclass(target) else ():
        if parameters and parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:  # replace **kwargs
            parameters[-1:] = list(inspect.signature(base).parameters.values())[len(arguments) :]
    variadic = inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL
    named = {parameter.name: parameter for parameter in parameters if parameter.kind not in variadic}
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        check_keys(group, settings, named)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in settings:
            raise UserError(f"{group}.{name} is missing. Give it a value.")
    return target(*arguments, **settings)


def locate(group: str, target: object) -> Any:
    """Import and return a group's `_target_`."""
    if target is None:
        raise UserError(f"{group}._target_ is missing. Start your preset from one of ours: defaults: [NAME, _self_].")
    return plugins.locate(f"{group}._target_", target)
