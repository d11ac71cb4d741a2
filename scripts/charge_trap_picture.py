"""Draw docs/images/charge-trap.png: each behaviour that the paper reports, from the default device."""

from pathlib import Path

import torch
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from hwtrain.report.plots.figures import styled
from hwtrain.reservoir import ChargeTrap

DEVICE, DT_S, READ_V = ChargeTrap(), 1e-3, -7.0


def hold(gate_v, seconds, state=None):
    current_a, state = DEVICE(torch.full((round(seconds / DT_S),), float(gate_v)), DT_S, state)
    return 1e9 * current_a, state


def pulses(amplitude_v, count=50, width_s=0.05, state=None):
    """Return the read current in nA after each pulse of a train, and the device's final state."""
    reads = []
    for _ in range(count):
        current_na, state = hold(READ_V, 0.05, hold(READ_V + amplitude_v, width_s, state)[1])
        reads.append(float(current_na[-1]))
    return reads, state


with styled():
    figure = Figure((10, 5), dpi=100, layout="constrained")
    loop, trains, steps, widths, states, decay = figure.subplots(2, 3).ravel()
    rest_na, up_v = float(hold(READ_V, 1)[0][-1]), torch.arange(-12, 2, 1.05 * DT_S)
    rising, falling = 1e9 * DEVICE(torch.cat([up_v, up_v.flip(0)]), DT_S, hold(-12, 5)[1])[0].view(2, -1)
    loop.semilogy(up_v, rising, label="rising")
    loop.semilogy(up_v.flip(0), falling, label="falling")
    loop.set(title="Clockwise hysteresis", xlabel="gate (V)", ylabel="drain current (nA)")
    for amplitude_v in (-7, -4, -2, 3):
        trains.semilogy(pulses(amplitude_v)[0], label=f"{amplitude_v:+} V")
    trains.set(title="Potentiation, depression, saturation", xlabel="pulse", ylabel="read (nA)")
    amplitudes_v = torch.arange(1.5, 4.6, 0.5).tolist()
    steps.semilogy(amplitudes_v, [pulses(-each, 1, 0.01)[0][0] - rest_na for each in amplitudes_v], "o-")
    steps.set(title="One 10 ms pulse", xlabel="negative amplitude (V)", ylabel="step (nA)")
    for width_ms in (200, 50, 10):
        widths.plot(pulses(-3, 20, width_ms / 1000)[0], label=f"{width_ms} ms")
    widths.set(title="Pulse width, at -3 V", xlabel="pulse", ylabel="read (nA)")
    starts = [pulses(-4, count) for count in (1, 2, 4, 8, 16, 40)]
    for amplitude_v in (-4, 4):
        moves = [pulses(amplitude_v, 1, 0.01, state)[0][0] - pulses(0, 1, 0.01, state)[0][0] for _, state in starts]
        states.plot([reads[-1] for reads, _ in starts], moves, "o-", label=f"{amplitude_v:+} V")
    states.set(title="State dependence", xlabel="read before (nA)", ylabel="against no pulse (nA)")
    decay.plot(DT_S * torch.arange(10_000), hold(READ_V, 10, hold(-14, 1)[1])[0])
    decay.set(title="Retention", xlabel="time (s)", ylabel="read (nA)")
    for axes in (loop, trains, steps):
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())  # the style turns mathtext off
    for axes in (loop, trains, widths, states):
        axes.legend(fontsize=8)
    figure.savefig(Path(__file__).parents[1] / "docs/images/charge-trap.png", metadata={"Software": None})
