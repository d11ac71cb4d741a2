"""The page, the results and the table that set runs side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hwtrain.report.cost_wording import quantity
from hwtrain.report.page import render
from hwtrain.report.sections import Table
from hwtrain.report.terminal import print_findings
from hwtrain.report.tradeoff_plots import power_figure
from hwtrain.report.wording import percent
from hwtrain.runs.comparing import Compared
from hwtrain.runs.config import Config
from hwtrain.runs.folder import REPORT, finish

_COLUMNS = {
    **{"baseline/accuracy": "Baseline", "software/accuracy": "Software", "hardware/accuracy": "On chips"},
    **{"hardware/yield": "Yield", "hardware/youden_j": "J", "events/f1": "Event F1"},
    **{"cost/power_w": "Power", "cost/latency_s": "Latency"},
}


def set_side_by_side(
    folder: Path,
    command: str,
    config: Config,
    runs: Sequence[Compared],
    notes: Sequence[str],
    summary: dict[str, float],
    device: str = "cpu",
    **details: Any,
) -> dict[str, Figure]:
    """Write the page and the results that compare the runs, print their table, and return the figures."""
    caveats = {key: any(run.data[key] for run in runs) for key in ("synthetic", "optimistic")}
    data = caveats | {"notes": list(notes), "device": device}
    keys = [key for key in _COLUMNS if any(key in run.summary for run in runs)]
    rows = [
        [run.name, f"{run.data['window_s']:.3g} s", *(_cell(key, run.summary.get(key)) for key in keys)] for run in runs
    ]
    table = Table(["Run", "Window", *(_COLUMNS[key] for key in keys)], rows)
    omissions = [
        f"The power of {', '.join(run.name for run in runs if run.leaves_out == parts)} leaves out {parts}."
        for parts in dict.fromkeys(run.leaves_out for run in runs)
    ]
    figures = {"power": power_figure({run.name: run.summary for run in runs}, data)}
    page = render("compare.html", figures, data, config, runs=table, omissions=omissions)
    listed = [
        {"name": run.name, "summary": run.summary, "data": run.data, "leaves_out": run.leaves_out} for run in runs
    ]
    finish(folder, command, config, page, summary, data=data, runs=listed, **details)
    print_findings([table], [*notes, *omissions], folder / REPORT)
    return figures


def _cell(key: str, value: float | None) -> str:
    if value is None:
        return ""
    if key.startswith("cost/"):
        return quantity(value, "W" if key.endswith("_w") else "s")
    return f"{value:.3f}" if key.endswith(("_j", "f1")) else percent(value, 0 if key.endswith("yield") else 2)
