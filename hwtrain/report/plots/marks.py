"""The plot of a whole recording with its event marks, for checking that the marks are in the right places."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from hwtrain.recordings.events import Event
from hwtrain.recordings.signal import VALUES_AT_ONCE, Signal
from hwtrain.recordings.source import Samples, Source
from hwtrain.report.plots.figures import BLUE, INK, ORANGE, new_figure, styled, time_unit

_MOST_CHANNELS, _MOST_NAMED = 8, 12
_COLUMNS = 1200
_SPACING = 3.0  # between channels, in multiples of the median height of the envelope


def marks_figure(
    source: Source, channels: Mapping[str, int], taken: Sequence[Event], others: Sequence[Event]
) -> Figure:
    """Return a plot of the first channels, with the events that are taken as positive and the others."""
    shown, (unit, unit_s) = dict(list(channels.items())[:_MOST_CHANNELS]), time_unit(source.duration_s)
    low_v, high_v = _envelope(Signal(source, [((index, 1),) for index in shown.values()], source.sample_rate_hz))
    times = (np.arange(low_v.shape[1]) + 0.5) * source.duration_s / low_v.shape[1] / unit_s
    with warnings.catch_warnings(action="ignore"):  # a channel may hold no number at all
        spacing_v = _SPACING * float(np.nan_to_num(np.nanmedian(high_v - low_v))) or 1e-6
        centres_v = np.nanmedian(low_v + high_v, axis=1, keepdims=True) / 2
    with styled():
        figure = new_figure(9, 1.2 + 0.3 * len(shown), {})
        axes = figure.subplots()
        lows, highs = (((edge_v - centres_v) / spacing_v).clip(-1.5, 1.5) for edge_v in (low_v, high_v))
        for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
            axes.fill_between(times, low - row, high - row, color=INK, linewidth=0.3)
        for events, colour in ((others, BLUE), (taken, ORANGE)):
            spans = [(event.onset_s / unit_s, event.duration_s / unit_s) for event in events]
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.3, zorder=0)
            axes.vlines([onset for onset, _ in spans], 0, 1, colour, transform=axes.get_xaxis_transform(), linewidth=1)
        inside = [event for event in (*taken, *others) if 0 <= event.onset_s < source.duration_s]
        for index, event in enumerate(sorted(inside[:_MOST_NAMED])):
            position = event.onset_s / unit_s, 1.01 + 0.1 * (index % 2) / (1 + 0.2 * len(shown))
            axes.text(*position, event.label[:24], transform=axes.get_xaxis_transform(), fontsize=7)
        axes.set_yticks(-np.arange(len(shown)), [name[:16] for name in shown], fontsize=7)
        more = f",\nfirst {len(shown)} of {len(channels)}" if len(shown) < len(channels) else ""
        axes.set(
            xlabel=f"Time ({unit})",
            ylabel=f"Channels,\n{1e6 * spacing_v:,.3g} µV apart{more}",
            xlim=(0, source.duration_s / unit_s),
        )
    return figure


def _envelope(signal: Signal) -> tuple[Samples, Samples]:
    """Return the lowest and the highest value in each column of the plot, as (channels, columns). A gap is NaN."""
    source, rate_hz, channels = signal.source, signal.sample_rate_hz, len(signal.derivations)
    count = max(1, min(_COLUMNS, int(source.duration_s * rate_hz / 4)))
    low_v, high_v = np.full((2, channels, count), np.nan)
    at_once = VALUES_AT_ONCE // channels
    for part_index, (onset_s, _) in enumerate(source.parts):
        for first in range(0, signal.samples(part_index), at_once):
            last = min(first + at_once, signal.samples(part_index))
            times_s, values_v = onset_s + np.arange(first, last) / rate_hz, signal.read(part_index, first, last)
            columns, starts = np.unique(
                np.minimum(times_s / source.duration_s * count, count - 1).astype(int), return_index=True
            )
            low_v[:, columns] = np.fmin(low_v[:, columns], np.fmin.reduceat(values_v, starts, axis=1))
            high_v[:, columns] = np.fmax(high_v[:, columns], np.fmax.reduceat(values_v, starts, axis=1))
    return low_v, high_v
