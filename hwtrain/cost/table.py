"""A table of components, and its totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from hwtrain.cost.usage import Usage
from hwtrain.errors import UserError, check_keys, check_number

Figures = TypeVar("Figures", bound=tuple[Any, ...])

SHARED = "chip"  # the group under `cost` with the unit figures that all systems share


class Component(NamedTuple):
    """One kind of part in a table of costs. A figure of None is not known.

    Attributes:
        name: The part's name in the table.
        pieces: How many of the part the chip has.
        power_w: The power of one instance.
        area_mm2: The area of one instance.
        latency_s: The time that this kind of part adds to a decision.
        full_energy_j: The energy of all instances in one decision, with every use counted.
    """

    name: str
    pieces: float
    power_w: float
    area_mm2: float | None = None
    latency_s: float | None = None
    full_energy_j: float | None = None


@dataclass(frozen=True)
class Cost:
    """The area, power and latency of a chip as its own paper counts them, with a table of its components.

    Attributes:
        components: The kinds of part, with their counts and unit figures.
        latency_s: The time that one decision takes.
        leaves_out: A phrase that names the parts which are not counted.
        notes: Sentences on how the figures were reached, for the report.
        details: Further figures for the summary, with their units in their names.
        cells: For each layer on a crossbar, the number of cells that are `taken` and of those `with_weights`.
        usage: What the account of the whole chip needs. With None, the components count as always on.
    """

    components: Sequence[Component]
    latency_s: float
    leaves_out: str
    notes: Sequence[str] = ()
    details: Mapping[str, float] = field(default_factory=dict)
    cells: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    usage: Usage | None = None

    @property
    def power_w(self) -> float:
        """The total power of all components, in watts."""
        return sum(component.pieces * component.power_w for component in self.components)

    @property
    def area_mm2(self) -> float | None:
        """The total area of the components whose area is known, in square millimetres, or None if none is."""
        areas = [part.pieces * part.area_mm2 for part in self.components if part.area_mm2 is not None]
        return sum(areas) if areas else None

    def using(self, **changes: Any) -> "Cost":
        """Return the same cost, with these fields of its `usage` changed."""
        return replace(self, usage=replace(self.usage or Usage(), **changes))

    def summary(self) -> dict[str, float]:
        """Return the totals and the details under keys such as `cost/power_w`.

        `cost/energy_j` is the total power times the latency. An area that is not known is left out.
        """
        totals = {"area_mm2": self.area_mm2, "power_w": self.power_w, "latency_s": self.latency_s}
        totals |= {"energy_j": self.power_w * self.latency_s, **self.details}
        return {f"cost/{name}": value for name, value in totals.items() if value is not None}


def own_figures(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `cost` settings without those that all systems share."""
    return {key: value for key, value in settings.items() if key != SHARED}


def unit_figures(kind: type[Figures], settings: object, group: str = "cost") -> Figures:
    """Check a group of settings, and return it as the named tuple `kind` of numbers that are at least 0."""
    names: Sequence[str] = kind._fields  # type: ignore[attr-defined]
    if not isinstance(settings, Mapping):
        raise UserError(f"{group}={settings!r} is not valid: it is a group, with the keys {', '.join(names)}.")
    settings = own_figures(settings) if group == "cost" else settings
    check_keys(group, settings, names)
    for name in names:
        if name not in settings:
            raise UserError(f"{group}.{name} is missing. Give it a value.")
        check_number(f"{group}.{name}", settings[name], at_least=0)
    return kind(**settings)
