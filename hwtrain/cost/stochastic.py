"""The power of the Bayesian detector, the energy of a stimulation, and the life of the implant's battery."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from hwtrain.cost.table import Component, Cost, unit_figures
from hwtrain.cost.usage import ARRAY, ASSUMED, CONVERTERS, DERIVED, FILTERS, PAPER, READ_OUT, Load, Usage

_DAY_S, _YEAR_S = 86_400, 365.25 * 86_400
_PAPER_PAIRS, _PAPER_BINS, _PAPER_RATE_HZ = 4, 40, 1000.0


class _Figures(NamedTuple):
    """The unit figures of the Bayesian implant. conf/cost/implant.yaml has their values and sources."""

    amplifier_w: float
    mean_w: float
    mean_abs_w: float
    energy_w: float
    energy_of_mean_w: float
    table_level_w: float
    source_bit_j: float
    c_element_bit_j: float
    battery_wh: float
    lead_ohm: float
    pulse_rate_hz: float
    stimulation_s: float
    current_a: float
    pulse_s: float
    per_day: float
    strong_current_a: float
    strong_pulse_s: float
    strong_per_day: float

    def feature_w(self, name: str | None) -> float:
        """Return a feature circuit's power. For None, or one that the paper lacks, it is the mean of the paper's."""
        built = self.mean_w, self.mean_abs_w, self.energy_w, self.energy_of_mean_w
        return float(getattr(self, f"{name}_w", fmean(built)))

    def stimulation_j(self, current_a: float, pulse_s: float) -> float:
        return current_a**2 * self.lead_ohm * self.stimulation_s * pulse_s * self.pulse_rate_hz

    def years(self, power_w: float, stimulation_j: float, per_day: float) -> float:
        return 3600 * self.battery_wh / max(power_w + stimulation_j * per_day / _DAY_S, 1e-30) / _YEAR_S


class Pair(NamedTuple):
    """A feature on a channel, and the number of bins in its table. A feature of None costs the average."""

    feature: str | None = None
    bins: int = _PAPER_BINS


def stochastic_cost(
    settings: Mapping[str, Any],
    pairs: Sequence[Pair],
    outputs: int,
    bit_rate_hz: float | None,
    latency_s: float,
    detections_per_day: float | None,
) -> Cost:
    """Return the cost of a Bayesian detector, with the life of its battery if `detections_per_day` is known."""
    figures = unit_figures(_Figures, settings)
    components = _components(figures, pairs, outputs, bit_rate_hz or _PAPER_RATE_HZ)
    power_w = Cost(components, 0, "").power_w
    pair_w = Cost(_components(figures, [Pair()], 1, _PAPER_RATE_HZ), 0, "").power_w
    usual_j = figures.stimulation_j(figures.current_a, figures.pulse_s)
    strong_j = figures.stimulation_j(figures.strong_current_a, figures.strong_pulse_s)
    details = {
        "paper_pair_power_w": pair_w,
        "stimulation_j": usual_j,
        "strong_stimulation_j": strong_j,
        "paper_battery_years": figures.years(_PAPER_PAIRS * pair_w, usual_j, figures.per_day),
        "paper_strong_battery_years": figures.years(_PAPER_PAIRS * pair_w, strong_j, figures.strong_per_day),
    }
    notes = [
        f"The paper's average pair takes {1e6 * pair_w:.2f} \N{MICRO SIGN}W. With four, the battery lasts "
        f"{details['paper_battery_years']:.1f} years at {figures.per_day:,.0f} stimulations a day of "
        f"{1e6 * usual_j:.0f} \N{MICRO SIGN}J, and {details['paper_strong_battery_years']:.1f} years at "
        f"{figures.strong_per_day:,.0f} of {1e6 * strong_j:.0f} \N{MICRO SIGN}J."
    ]
    if detections_per_day is not None:
        years = figures.years(power_w, usual_j, detections_per_day)
        details |= {"detections_per_day": detections_per_day, "battery_years": years}
        notes.append(
            f"On its training data, this detector fires {detections_per_day:,.0f} times a day. With a stimulation "
            f"each time, the battery lasts {years:.1f} years, if seizures are as common in life as in that data."
        )
    leaves_out = "the stimulator's own losses, and the battery's self-discharge"
    return Cost(components, latency_s, leaves_out, notes, details, usage=Usage(_loads(figures, components, outputs)))


def _loads(figures: _Figures, components: Sequence[Component], outputs: int) -> list[Load]:
    def load(group: str, part: Component, origin: str, key: str) -> Load:
        return Load(group, part.name, part.pieces, origin, part.pieces * part.power_w, figures=[key])

    _, *features, levels, sources, elements = components
    keys = [f"{part.name.removeprefix('Feature: ')}_w" for part in features]
    return [
        *(
            load(FILTERS, part, PAPER if key in figures._fields else ASSUMED, key)
            for part, key in zip(features, keys, strict=True)
        ),
        load(CONVERTERS, levels, DERIVED, "table_level_w"),
        load(ARRAY, sources, DERIVED, "source_bit_j"),
        load(ARRAY, elements, DERIVED, "c_element_bit_j"),
        # The paper counts neither. We assume the power of its circuit for a mean, and of one level of a table.
        Load(READ_OUT, "Low-pass and comparator", outputs, ASSUMED, outputs * (figures.mean_w + figures.table_level_w)),
    ]


def _components(figures: _Figures, pairs: Sequence[Pair], outputs: int, bit_rate_hz: float) -> list[Component]:
    features = Counter(pair.feature for pair in pairs)
    return [
        Component("Amplifier", len(pairs), figures.amplifier_w),
        *(
            Component(f"Feature: {name or 'average'}", count, figures.feature_w(name))
            for name, count in features.items()
        ),
        Component("Table level", outputs * sum(pair.bins for pair in pairs), figures.table_level_w),
        Component("Random source", outputs * len(pairs), figures.source_bit_j * bit_rate_hz),
        Component("C-element", outputs * len(pairs), figures.c_element_bit_j * bit_rate_hz),
    ]
