"""The cost of a spiking network: static power, and an energy for each spike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hwtrain.cost.table import Component, Cost, unit_figures
from hwtrain.cost.usage import ARRAY, ASSUMED, CONVERTERS, DERIVED, LEAKAGE, PAPER, Load, Usage

_PAPER_SIZE = 1, 2, 256  # channels, bands and neurons


class _Figures(NamedTuple):
    """The unit figures of the spiking chip. conf/cost/dynap.yaml has their values and sources."""

    amplifier_w: float
    filter_w: float
    modulator_w: float
    headstage_rest_w: float
    modulator_spike_j: float
    synapse_event_j: float
    neuron_spike_j: float
    headstage_mm2: float
    neuron_mm2: float
    paper_modulator_hz: float
    paper_neuron_hz: float


def spiking_cost(
    settings: Mapping[str, Any],
    channels: int,
    bands: int,
    neurons: int,
    rates_hz: Sequence[float] | None,
    latency_s: float,
) -> Cost:
    """Return the cost of a spiking network, with this many `bands` and `neurons` for each of its channels.

    `rates_hz` has the total spike rate of one channel's modulators, and that of its neurons. None takes the paper's.
    """
    figures = unit_figures(_Figures, settings)
    published_hz = figures.paper_modulator_hz, figures.paper_neuron_hz
    modulator_hz, neuron_hz = rates_hz or published_hz
    paper = Cost(_components(figures, *_PAPER_SIZE, *published_hz), latency_s, "")
    resized = Cost(_components(figures, channels, bands, neurons, *published_hz), latency_s, "")
    components = _components(figures, channels, bands, neurons, modulator_hz, neuron_hz)
    origin = "as counted on the training data" if rates_hz else "as the paper's power implies"
    notes = [
        f"A channel's modulators spike {modulator_hz:,.0f} times a second and its neurons {neuron_hz:,.1f}, {origin}.",
        f"The paper's chip, at its own rates and size, takes {1e6 * paper.power_w:.1f} \N{MICRO SIGN}W. "
        f"With this one's channels, bands and neurons it would take {1e6 * resized.power_w:.1f} \N{MICRO SIGN}W. "
        "The remaining difference from this table's total comes from the spike rates.",
    ]
    details = {"modulator_rate_hz": modulator_hz, "neuron_rate_hz": neuron_hz, "paper_power_w": paper.power_w}
    spikes_w, synapses_w, neurons_w = (part.pieces * part.power_w for part in components[1:])
    counted, modulators = DERIVED if rates_hz else ASSUMED, channels * bands
    loads = [
        Load(CONVERTERS, "Modulator, static", modulators, PAPER, modulators * figures.modulator_w, 0, ["modulator_w"]),
        Load(CONVERTERS, "Modulators' spikes", modulators, counted, spikes_w, 0, ["modulator_spike_j"]),
        Load(ARRAY, "Synapses", channels * neurons, counted, synapses_w, 0, ["synapse_event_j"]),
        Load(ARRAY, "Neurons", channels * neurons, ASSUMED, neurons_w),
        Load(
            LEAKAGE, "Headstage, idle", channels, DERIVED, channels * figures.headstage_rest_w, 0, ["headstage_rest_w"]
        ),
    ]
    usage = Usage(loads, bands=modulators, has_headstage_area=True)
    return Cost(components, latency_s, "the baseline measurement and the digital read-out", notes, details, usage=usage)


def _components(
    figures: _Figures, channels: int, bands: int, neurons: int, modulator_hz: float, neuron_hz: float
) -> list[Component]:
    static_w = figures.amplifier_w + bands * (figures.filter_w + figures.modulator_w) + figures.headstage_rest_w
    return [
        Component("Headstage, static", channels, static_w, figures.headstage_mm2),
        Component("Modulators' spikes", channels, modulator_hz * figures.modulator_spike_j),
        Component("Synapses", channels * neurons, modulator_hz * figures.synapse_event_j),
        Component("Neurons", channels * neurons, neuron_hz / neurons * figures.neuron_spike_j, figures.neuron_mm2),
    ]
