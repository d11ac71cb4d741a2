"""The plan of an ablation: which hardware to try, with which weights and repairs."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, cast

from hwtrain.chips import Hardware
from hwtrain.config.access import MEASURED_KEYS
from hwtrain.errors import UserError, check_choice, check_flag, check_keys, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd, front_end_of
from hwtrain.utils.nested import flatten

NONE, ALONE, ON_TOP, GRID, TOGETHER = "none", "alone", "with the others", "grid", "all together"

_KEYS = ("axes", "grid", "alone", "weights", "repairs", "target_score", "target_accuracy", "target_yield")

Setting = tuple[str, Any]


@dataclass(frozen=True)
class Point:
    """One point of an ablation: the weights of one training stage, on one variant of the hardware."""

    sweep: str  # NONE, ALONE, ON_TOP, GRID or TOGETHER
    settings: tuple[Setting, ...]
    weights: str
    repair: str | None
    hardware: Hardware


class Plan:
    """The points that the `ablation` settings ask for. The constructor validates the settings and every point."""

    def __init__(self, settings: Mapping[str, Any], hardware: Hardware, stages: Sequence[str]) -> None:
        check_keys("ablation", settings, _KEYS)
        targets = {key: settings[key] for key in ("target_score", "target_accuracy") if settings.get(key) is not None}
        for key, value in targets.items():
            check_number(f"ablation.{key}", value, above=0, at_most=1)
        if len(targets) > 1:
            raise UserError("ablation.target_score and ablation.target_accuracy are both given. Give one of them.")
        check_number("ablation.target_yield", settings["target_yield"], at_least=0, at_most=1)
        if settings["alone"] is not None:
            check_flag("ablation.alone", settings["alone"])
        self.hardware, self.own = hardware, _fields(hardware)
        self.sweeps = _sweeps(hardware)
        self.own_repair: str | None = self.own.get("repair")
        self.target_score, self.target_yield = next(iter(targets.values()), None), settings["target_yield"]
        for name in (names := _names("weights", settings["weights"])):
            check_choice("ablation.weights", name, stages)
        self.weights = [stage for stage in stages if stage in names or not names]
        self._repairs = _names("repairs", settings["repairs"])
        for repair in self._repairs:
            _changed(hardware, [("repair", repair)])

        asked_axes = self._given_axes(settings["axes"])
        self.grid = self._grid(settings["grid"], asked_axes)
        built_in = not asked_axes and not self.grid
        self.alone = built_in if settings["alone"] is None else settings["alone"]
        off_grid = {key: values for key, values in asked_axes.items() if key not in self.grid}
        self.axes = self._built_in_axes() if built_in else off_grid

        base, sweep = (hardware.without_faults(), ALONE) if self.alone else (hardware, ON_TOP)
        self.points = self._points(NONE, hardware.without_faults(), ())
        for key, values in self.axes.items():
            for value in values:
                self.points += self._points(sweep, base, ((key, value),))
        for pair in product(*self.grid.values()) if self.grid else ():
            self.points += self._points(GRID, base, tuple(zip(self.grid, pair, strict=True)))
        self.points += self._points(TOGETHER, hardware, ())
        for key in asked_axes:
            self._check_has_effect(key)

    def _check_has_effect(self, key: str) -> None:
        """Raise a `UserError` if the hardware ignores an axis at every point that is not the key's default."""
        part, _, name = key.rpartition(".")
        varied = [point.hardware for point in self.points if key in dict(point.settings)]
        causes = [
            owner.idle_settings().get(name)
            for owner in (_fields(hardware)[part] if part else hardware for hardware in varied)
            if isinstance(owner, Hardware) and getattr(owner, name) != getattr(type(owner), name, None)
        ]
        if causes and all(causes):
            raise UserError(f"ablation.axes.{key} has no effect, since {causes[0]}.")

    def _points(self, sweep: str, base: Hardware, settings: tuple[Setting, ...]) -> list[Point]:
        """Return the points for these settings: one for each stage's weights and each repair to compare.

        Unless `ablation.repairs` is given, repairs are compared only on the hardware as specified, and along axes that
        add faults which can be repaired.
        """
        hardware = _changed(self._with_parts(base, settings), settings)
        if sweep == GRID:
            return [Point(sweep, settings, self.weights[-1], _fields(hardware).get("repair"), hardware)]
        faults = [pair for pair in settings if pair[0] in self._faulty_keys]
        brings_faults = _changed(base.without_faults(), faults)
        everywhere = sweep == TOGETHER or (self._repairs and "repair" not in dict(settings))
        offered = (hardware if everywhere else brings_faults).repairs()
        repairs = dict.fromkeys([*(self._repairs or offered), self.own_repair]) if offered else {}
        variants = [_changed(hardware, [("repair", repair)]) for repair in repairs] or [hardware]
        return [
            Point(sweep, settings, weights, _fields(variant).get("repair"), variant)
            for weights, variant in product(self.weights, variants)
        ]

    def _with_parts(self, base: Hardware, settings: Sequence[Setting]) -> Hardware:
        """Return `base` with a fault-free version of each part that the settings change and that it lacks.

        Ideal hardware may omit a whole part, such as the crossbar of a reservoir's read-out.
        """
        parts = {key.partition(".")[0] for key, _ in settings if "." in key}
        return _changed(
            base, [(part, self.own[part].without_faults()) for part in parts if getattr(base, part) is None]
        )

    @cached_property
    def _faulty_keys(self) -> list[str]:
        """The keys of the non-idealities: those with built-in sweeps, and any others that this hardware turns on."""
        perfect = _fields(self.hardware.without_faults())
        single = [key for key in perfect if not any(name.startswith(f"{key}.") for name in perfect)]
        switched_on = [key for key in single if perfect[key] != self.own.get(key)]
        has_front_end = front_end_of(self.hardware) != FrontEnd()
        of_front_end = [key for key in self.sweeps if key.startswith("frontend.") and has_front_end]
        return list(dict.fromkeys([*self.hardware.sweeps(), *of_front_end, *switched_on]))

    def _built_in_axes(self) -> dict[str, list[Any]]:
        perfect, sweeps = _fields(self.hardware.without_faults()), self.sweeps
        return {
            key: self._ordered(key, [*sweeps.get(key, ()), *([self.own[key]] if self.own[key] != perfect[key] else [])])
            for key in self._faulty_keys
        }

    def _given_axes(self, axes: object) -> dict[str, list[Any]]:
        if not isinstance(axes, dict):
            raise UserError(f"ablation.axes={axes!r} is not valid: give values, as in ablation.axes.adc_bits=[8,6,4].")
        by_key = dict(axes)
        if isinstance(by_key.get("hardware"), dict):  # ablation.axes.hardware.KEY means the same
            by_key |= by_key.pop("hardware")
        by_key = dict(flatten(by_key))
        self._check_keys("ablation.axes", by_key)
        for key, values in by_key.items():
            if key.rpartition(".")[2] in MEASURED_KEYS:
                raise UserError(f"{key} cannot be an axis. Compare files with hwtrain eval -m hardware.{key}=A,B.")
            if values == [] or isinstance(values, dict):
                raise UserError(f"ablation.axes.{key}={values!r} is not valid: give a list of values, in brackets.")
            by_key[key] = values if isinstance(values, list) else [values]
            for value in by_key[key]:
                _changed(self.hardware, [(key, value)])
        return {key: self._ordered(key, values) for key, values in by_key.items()}

    def _grid(self, keys: object, given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        if not (names := [name.removeprefix("hardware.") for name in _names("grid", keys)]):
            return {}
        if len(names) != 2 or names[0] == names[1]:
            raise UserError(f"ablation.grid={keys!r} is not valid: give two keys, such as [adc_bits,stuck_fraction].")
        self._check_keys("hardware", names)
        axes = {**{key: list(values) for key, values in self.sweeps.items()}, **self._built_in_axes(), **given}
        for name in names:
            if name not in axes:
                raise UserError(f"ablation.grid has {name}, which has no values. Add ablation.axes.{name}=[...].")
        return {name: axes[name] for name in names}

    def _check_keys(self, group: str, keys: Collection[str]) -> None:
        for key in keys:
            if "." in key and self.own.get(part := key.partition(".")[0], True) is None:
                raise UserError(f"{group}.{key} is given, but this hardware has no {part}. Add hardware.{part}=true.")
        check_keys(group, keys, self.own)

    def _ordered(self, key: str, values: Sequence[Any]) -> list[Any]:
        """Return the values from tightest to loosest or, if the hardware does not say which way that is, as given."""
        distinct, sweep = list(dict.fromkeys(values)), self.sweeps.get(key)
        if not sweep:
            return distinct
        direction = 1 if sweep[-1] > sweep[0] else -1
        return sorted(distinct, key=lambda value: float("-inf") if value is None else direction * value)


def plain(value: object) -> Any:
    """Return a value as tables and JSON hold it. A measured table has no short form, and becomes "measured"."""
    if isinstance(value, Hardware):
        return True
    return value if value is None or isinstance(value, int | float | str) else "measured"


def _sweeps(hardware: Hardware) -> dict[str, Sequence[float]]:
    """Return the built-in sweeps of the hardware and of its parts, by dotted key."""
    parts = {name: dict(part.sweeps()) for name, part in _fields(hardware).items() if isinstance(part, Hardware)}
    if isinstance(hardware, WithFrontEnd):
        parts["frontend"] = dict(hardware.front_end_sweeps())
    return {**hardware.sweeps(), **dict(flatten({name: part for name, part in parts.items() if part}))}


def _fields(hardware: Any) -> dict[str, Any]:
    """Return the values of the hardware's fields and of its parts' fields (such as the front end's), by dotted key."""
    values = {field.name: getattr(hardware, field.name) for field in dataclasses.fields(hardware)}
    parts = {
        name: _fields(part)
        for name, part in values.items()
        if dataclasses.is_dataclass(part) and name not in MEASURED_KEYS
    }
    return values | dict(flatten(parts))


def _changed(hardware: Any, settings: Sequence[Setting]) -> Hardware:
    check_keys("hardware", dict(settings), _fields(hardware))
    changes: dict[str, Any] = {}
    for key, value in settings:
        part, _, name = key.partition(".")
        changes[part] = _changed(changes.get(part, getattr(hardware, part)), [(name, value)]) if name else value
    return cast(Hardware, dataclasses.replace(hardware, **changes))


def _names(key: str, given: object) -> list[str]:
    names: list[Any] = [] if given is None else given if isinstance(given, list) else [given]
    if not all(isinstance(name, str) for name in names):
        raise UserError(f"ablation.{key}={given!r} is not valid: give a list of names, in brackets.")
    return names
