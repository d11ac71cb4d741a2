"""The plots of `detect`: a recording's trace, its score over time, and the strongest events."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hwtrain.evaluation.streaming import FoundEvent, Scan
from hwtrain.evaluation.trigger import FloatArray, Trigger
from hwtrain.recordings.signal import Signal
from hwtrain.report.plots.figures import GREEN, GREY, INK, ORANGE, RED, Data, new_figure, peaks_of, styled, time_unit

_MOST_CHANNELS = 24
_MOST_CLOSE_UPS = 4
_CLOSE_UP_S = 10.0
_SPACING = 10.0  # between channels, in typical standard deviations


def trace_figures(
    signal: Signal,
    scan: Scan,
    smoothed: FloatArray,
    events: Sequence[FoundEvent],
    scored_s: FloatArray,
    trigger: Trigger,
    data: Data,
) -> dict[str, Figure]:
    """Return a plot of the whole trace with its score and, if there are events, one of the strongest onsets.

    `scored_s` has the (onset, end) of each span that was scored. The time between them is hatched.
    """
    with styled():
        figures = {"trace": _whole(signal.source.duration_s, scan, smoothed, events, trigger, data)}
        _hatch_unscored(figures["trace"], scored_s, signal.source.duration_s)
        if events:
            strongest = sorted(events, key=lambda event: -event.detection.peak)[:_MOST_CLOSE_UPS]
            figures["onsets"] = _onsets(signal, scan, sorted(strongest), data)
    return figures


def _whole(
    duration_s: float, scan: Scan, smoothed: FloatArray, events: Sequence[FoundEvent], trigger: Trigger, data: Data
) -> Figure:
    shown, (unit, unit_s) = min(len(scan.channels), _MOST_CHANNELS), time_unit(duration_s)
    figure = new_figure(9, 3 + 0.2 * shown, data, of_signal=True)
    traces, scores = figure.subplots(2, 1, sharex=True, height_ratios=[1 + 0.2 * shown, 1.5])
    columns = scan.envelope_v.shape[-1]
    times = (np.arange(columns) + 0.5) * duration_s / columns / unit_s
    for row, (low_v, high_v) in enumerate(scan.envelope_v.transpose(1, 0, 2)[:shown]):
        low, high = _stacked(np.stack([low_v, high_v]), row, scan.typical_v)
        # A column of a short recording can hold no sample, which is not a gap.
        kept = np.isfinite(low) | (duration_s / columns > scan.window_s / 32)
        traces.fill_between(times[kept], low[kept], high[kept], color=INK, linewidth=0.4)
    _name_rows(traces, scan, shown)
    scores.plot(*peaks_of((scan.onsets_s + scan.window_s) / unit_s, smoothed, scan.positions), color=GREEN, linewidth=1)
    scores.axhline(trigger.threshold, color=RED, linestyle="--", linewidth=1)
    scores.set(xlabel=f"Time ({unit})", ylabel="Smoothed score", xlim=(0, duration_s / unit_s), ylim=(-0.03, 1.03))
    spans = [(onset_s / unit_s, (end_s - onset_s) / unit_s) for (onset_s, end_s, _, _), _ in events]
    for axes in (traces, scores):
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=ORANGE, alpha=0.3, zorder=0)
    return figure


def _hatch_unscored(figure: Figure, scored_s: FloatArray, duration_s: float) -> None:
    between = np.concatenate([[0], scored_s.ravel(), [duration_s]]).reshape(-1, 2) / time_unit(duration_s)[1]
    spans = [(onset, end - onset) for onset, end in between.tolist() if end > onset]
    for axes in figure.axes:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=transform, facecolor="none", edgecolor=GREY, hatch="//", linewidth=0)


def _onsets(signal: Signal, scan: Scan, events: Sequence[FoundEvent], data: Data) -> Figure:
    shown, rate_hz = min(len(scan.channels), _MOST_CHANNELS), signal.sample_rate_hz
    columns = min(2, len(events))
    rows = -(-len(events) // columns)
    figure = new_figure(9, rows * (1.6 + 0.13 * shown), data, of_signal=True)
    for index, ((onset_s, end_s, _, _), _) in enumerate(events):
        axes = figure.add_subplot(rows, columns, index + 1)
        part_index = sum(part.onset_s <= onset_s for part in signal.source.parts) - 1
        begin_s, width_s = signal.source.parts[part_index].onset_s, min(_CLOSE_UP_S, 3 * (end_s - onset_s))
        first = max(0, round((onset_s - width_s / 3 - begin_s) * rate_hz))
        last = min(signal.samples(part_index), first + round(width_s * rate_hz))
        times_s = begin_s + np.arange(first, last) / rate_hz
        for row, trace_v in enumerate(signal.read(part_index, first, last)[:shown]):
            axes.plot(times_s, _stacked(trace_v.astype(float), row, scan.typical_v), color=INK, linewidth=0.5)
        axes.axvspan(onset_s, end_s, color=ORANGE, alpha=0.3, linewidth=0)
        axes.set(xlabel="Time (s)", xlim=(times_s[0], times_s[-1]))
        axes.ticklabel_format(axis="x", useOffset=False)
        _name_rows(axes, scan, shown)
    return figure


def _stacked(values_v: FloatArray, row: int, typical_v: float) -> FloatArray:
    finite_v = values_v[np.isfinite(values_v)]
    centred_v = values_v - (np.median(finite_v) if len(finite_v) else 0)
    stacked: FloatArray = (centred_v / (_SPACING * typical_v)).clip(-3, 3) - row
    return stacked


def _name_rows(axes: Axes, scan: Scan, shown: int) -> None:
    axes.set_yticks(-np.arange(shown), [name[:16] for name in scan.channels[:shown]], fontsize=7)
    more = f", first {shown} of {len(scan.channels)}" if shown < len(scan.channels) else ""
    axes.set_ylabel(f"Channels,\n{1e6 * _SPACING * scan.typical_v:,.4g} µV apart{more}")
