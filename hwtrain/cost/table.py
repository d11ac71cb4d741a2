"""A table of components, and its totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from hwtrain.errors import UserError, check_keys, check_number

Figures = TypeVar("Figures", bound=tuple[Any, ...])


class Component(NamedTuple):
    """Power and area are those of one piece. None is not known."""

    name: str
    pieces: float
    power_w: float
    area_mm2: float | None = None
    latency_s: float | None = None  # its share of a decision's
    full_energy_j: float | None = None  # of all pieces, with every use counted


@dataclass(frozen=True)
class Cost:
    components: Sequence[Component]
    latency_s: float  # of one decision
    leaves_out: str
    notes: Sequence[str] = ()
    details: Mapping[str, float] = field(default_factory=dict)  # further keys of the summary
    cells: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # of each layer on a crossbar

    @property
    def power_w(self) -> float:
        return sum(each.pieces * each.power_w for each in self.components)

    @property
    def area_mm2(self) -> float | None:
        areas = [each.pieces * each.area_mm2 for each in self.components if each.area_mm2 is not None]
        return sum(areas) if areas else None

    def summary(self) -> dict[str, float]:
        totals = {"area_mm2": self.area_mm2, "power_w": self.power_w, "latency_s": self.latency_s}
        totals |= {"energy_j": self.power_w * self.latency_s, **self.details}
        return {f"cost/{name}": value for name, value in totals.items() if value is not None}


def unit_figures(kind: type[Figures], settings: object, group: str = "cost") -> Figures:
    """The `cost` settings as a named tuple of numbers."""
    names: Sequence[str] = kind._fields  # type: ignore[attr-defined]
    if not isinstance(settings, Mapping):
        raise UserError(f"{group}={settings!r} is not valid: it is a group, with the keys {', '.join(names)}.")
    check_keys(group, settings, names)
    for name in names:
        if name not in settings:
            raise UserError(f"{group}.{name} is missing. Give it a value.")
        check_number(f"{group}.{name}", settings[name], at_least=0)
    return kind(**settings)
