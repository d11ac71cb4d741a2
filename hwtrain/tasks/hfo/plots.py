"""HFO rates by channel, and a spiking network's activity during an event."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hwtrain.report.plots.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, Data, new_figure, styled
from hwtrain.report.sections import Section
from hwtrain.tasks.hfo.area import Patient
from hwtrain.tasks.hfo.examples import Example

Rates = Mapping[str, float]  # HFOs per minute, by channel

_MOST_CHANNELS = 80


def hfo_sections(rates: Mapping[str, Rates], examples: Sequence[Example], data: Data) -> list[Section]:
    """Return the sections on the rates by channel and, if there are examples, on the network's activity."""
    with styled():
        _draw_rates((figure := new_figure(9, 3, data)).subplots(), rates)
        sections = [Section("Rates by channel", figures={"rates": figure})]
        if examples:
            caption = (
                "The filtered trace, the modulators' spikes and the neurons' spikes on one chip. Events are shaded."
            )
            figures = {"examples": _examples(examples, data)}
            sections.append(Section("Inside the network", figures=figures, caption=caption))
    return sections


def area_figure(patient: Patient, data: Data) -> Figure:
    """Return a plot of a patient's rates by channel, with the HFO area highlighted and its level dashed."""
    with styled():
        figure = new_figure(9, 2.8, data)
        names = _draw_rates(axes := figure.subplots(), {"mean of the intervals": patient.mean_rates}, patient.area)
        columns = [patient.channels.index(name) for name in names]
        axes.plot(patient.rates_per_min[:, columns].T, ".", color=INK, markersize=2, alpha=0.5)
        axes.axhline(patient.level, color=RED, linestyle="--", linewidth=1)
    return figure


def _draw_rates(axes: Axes, rates: Mapping[str, Rates], highlighted: Collection[str] = ()) -> list[str]:
    """Draw a bar for each channel's rate, and return the channels that are shown: all, or the busiest."""
    first, width = next(iter(rates.values())), 0.8 / len(rates)
    busiest = set(sorted(first, key=lambda name: -max(series[name] for series in rates.values()))[:_MOST_CHANNELS])
    names = [name for name in first if name in busiest]
    palette = (GREY, GREEN)[-len(rates) :]
    for index, ((label, series), colour) in enumerate(zip(rates.items(), palette, strict=True)):
        centres = np.arange(len(names)) - 0.4 + (index + 0.5) * width
        colours = [ORANGE if name in highlighted else colour for name in names]
        axes.bar(centres, [series[name] for name in names], width, color=colours, label=label)
    axes.set_xticks(range(len(names)), [name[-20:] for name in names], rotation=90 if len(names) > 8 else 0, fontsize=7)
    more = f"The {len(names)} of {len(first)} channels with the highest rates" if len(names) < len(first) else ""
    axes.set(ylabel="HFOs per minute", xlabel=more, xlim=(-1, len(names)))
    if len(rates) > 1:
        axes.legend()
    return names


def _examples(examples: Sequence[Example], data: Data) -> Figure:
    figure = new_figure(3 * len(examples) + 1, 4.6, data, of_signal=True)
    grid = figure.subplots(3, len(examples), sharex="col", squeeze=False, height_ratios=[3, 1.6, 3])
    for (traces, inputs, raster), (channel, begin_s, rate_hz, event_s, activity) in zip(grid.T, examples, strict=True):
        duration_s = activity.filtered_v.shape[-1] / rate_hz
        times_s = begin_s + np.arange(activity.filtered_v.shape[-1]) / rate_hz
        bands = [f"{low:.0f} to {high:.0f} Hz" for low, high in activity.bands_hz]
        for band, trace_v, colour in zip(bands, activity.filtered_v, (BLUE, RED, GREEN, GREY), strict=False):
            traces.plot(times_s, 1e6 * trace_v.numpy(), color=colour, linewidth=0.7, label=band)
        for axes, spikes in ((inputs, activity.inputs), (raster, activity.spikes)):
            rows, steps = spikes.nonzero().T.numpy()
            spikes_s, size = begin_s + steps * duration_s / spikes.shape[-1], 60 / max(len(spikes), 12)
            axes.plot(spikes_s, rows, "|", color=INK, markersize=size, markeredgewidth=0.5)
            axes.set_ylim(len(spikes) - 0.5, -0.5)
        inputs.set_yticks(
            range(2 * len(bands)), [f"{way} {k + 1}" for k in range(len(bands)) for way in ("UP", "DOWN")], fontsize=7
        )
        for axes in (traces, inputs, raster):
            axes.axvspan(*event_s, color=ORANGE, alpha=0.2, linewidth=0)
        traces.set_title(channel[-30:])
        raster.set(xlabel="Time (s)", xlim=(begin_s, begin_s + duration_s))
        raster.locator_params(axis="x", nbins=4)
        raster.ticklabel_format(axis="x", useOffset=False)
    grid[0, 0].legend(fontsize=7, loc="upper left")
    grid[0, 0].set_ylabel("Filtered signal (\N{MICRO SIGN}V)")
    grid[2, 0].set_ylabel("Neuron")
    return figure
