"""The plot of a device's fit."""

import numpy as np
from matplotlib.figure import Figure

from hwtrain.evaluation.trigger import FloatArray
from hwtrain.report.plots.figures import BLUE, GREY, ORANGE, new_figure, styled


def fit_figure(time_s: FloatArray, voltage_v: FloatArray, measured_a: FloatArray, fitted_a: FloatArray) -> Figure:
    """Return a plot of the pulses, and of the measured and the fitted currents over time."""
    with styled():
        figure = new_figure(8, 5.5, {})
        above, middle, below = figure.subplots(3, sharex=True, height_ratios=[1, 2, 2])
        above.plot(time_s, voltage_v, color=GREY, linewidth=0.7)
        levels_v, counts = np.unique(voltage_v[np.isfinite(measured_a)].round(2), return_counts=True)
        reads = voltage_v.round(2) == (read_v := levels_v[counts.argmax()])
        for axes, rows in ((middle, slice(None)), (below, reads)):
            axes.plot(time_s[rows], measured_a[rows], ".", color=BLUE, markersize=3, label="measured")
            axes.plot(time_s[rows], fitted_a[rows], color=ORANGE, linewidth=0.8, label="fitted")
        above.set(ylabel="Voltage (V)")
        middle.set(ylabel="Current (A)")
        below.set(ylabel=f"Current at {read_v:g} V (A)", xlabel="Time (s)")
        figure.legend(*below.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
