"""Average power, split by component."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hwtrain.cost.account import Account
from hwtrain.cost.usage import GROUPS
from hwtrain.report.cost_wording import by_group, cost_results, quantity
from hwtrain.report.plots.figures import BLUE, GREEN, GREY, ORANGE, PINK, RED, Data, new_figure, styled

_MOST_BARS = 40


def components_figure(powers_w: Mapping[str, Mapping[str, float]], data: Data) -> Figure:
    """Return a stacked bar for each name, from its average power by group."""
    shown = dict(list(powers_w.items())[:_MOST_BARS])
    with styled():
        figure = new_figure(8, 1.2 + 0.32 * len(shown), data)
        axes, ends_w = figure.subplots(), [0.0] * len(shown)
        for group, colour in zip(GROUPS, (RED, ORANGE, BLUE, GREEN, PINK, GREY), strict=True):
            widths_w = [groups_w.get(group, 0.0) for groups_w in shown.values()]
            bars = axes.barh(range(len(shown)), widths_w, left=ends_w, color=colour, label=group)
            ends_w = [end_w + width_w for end_w, width_w in zip(ends_w, widths_w, strict=True)]
        axes.bar_label(bars, [quantity(end_w, "W") for end_w in ends_w], padding=3)
        axes.set_yticks(range(len(shown)), [name[-40:] for name in shown])
        axes.set(xlabel="Average power", xlim=(0, 1.15 * max(ends_w) or 1), ylim=(len(shown) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(EngFormatter("W"))
        title = f"the first {len(shown)} of {len(powers_w)}" if len(shown) < len(powers_w) else None
        figure.legend(loc="outside lower center", ncols=len(GROUPS), fontsize=8, title=title)
    return figure


def account_figures(account: Account, data: Data) -> dict[str, Figure]:
    """Return the plot of one chip's power by component, under the key that the pages use."""
    return {"components": components_figure({"": by_group(cost_results(account)["account"])}, data)}
