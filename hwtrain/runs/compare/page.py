"""Writing the comparison of several runs: its page, its results.json and its tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hwtrain.config.access import Config
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.report.cost_wording import quantity
from hwtrain.report.page import render
from hwtrain.report.plots.cost import components_figure
from hwtrain.report.plots.tradeoff import patients_figure, power_figure
from hwtrain.report.sections import Table
from hwtrain.report.terminal import print_findings
from hwtrain.report.wording import percent, points, with_interval
from hwtrain.runs.compare.comparison import Compared
from hwtrain.runs.folder import REPORT, finish

_SCORES = {
    **{"chance/score": "Chance", "baseline/score": "Baseline", "linear/score": "Linear", "software/score": "Software"},
    **{"hardware/score": "On chips", "hardware/over_linear": "Over linear"},
}
_OF_CHIPS = {
    **{"hardware/yield": "Yield", "window_s": "Window", "cost/average_power_w": "Average power"},
    **{
        "cost/decision_energy_j": "Decision energy",
        "cost/decision_latency_s": "Latency",
        "cost/power_w": "By its paper's rules",
    },
}


def set_side_by_side(
    folder: Path,
    command: str,
    config: Config,
    runs: Sequence[Compared],
    notes: Sequence[str],
    summary: dict[str, float],
    device: str = "cpu",
    printed: Sequence[str] | None = None,
    **details: Any,
) -> dict[str, Figure]:
    """Write the page and the results that compare the runs, print their table, and return the figures.

    `printed` stands in the terminal for the `notes`, if some of those have been printed before.
    """
    caveats = {key: any(run.data[key] for run in runs) for key in ("synthetic", "optimistic", "offline")}
    data = caveats | {"notes": list(notes), "device": device}
    summaries = {run.name: run.summary | {"window_s": run.data["window_s"]} for run in runs}
    rows = summaries | ({"Mean of all": summary} if "subjects" in details else {})
    scores, chips = _table(rows, _SCORES), _table(rows, _OF_CHIPS)
    title = " or ".join(dict.fromkeys(run.score.replace("_", " ").replace("f1", "F1") for run in runs))
    legend = (
        f"The score is the {title}, with 95 % confidence intervals. "
        "A difference from the linear model is not significant if its interval includes 0."
    )
    omissions = [
        f"The paper's count of {', '.join(run.name for run in runs if run.leaves_out == parts)} leaves out {parts}."
        for parts in dict.fromkeys(run.leaves_out for run in runs)
    ]
    figures = {"patients": patients_figure(summaries, title, data)} if "subjects" in details else {}
    figures["power"] = power_figure(summaries, title, data)
    if powers_w := {run.name: run.powers_w for run in runs if run.powers_w}:
        figures["components"] = components_figure(powers_w, data)
    page = render("compare.html", figures, data, config, scores=scores, chips=chips, legend=legend, omissions=omissions)
    listed = [
        {"name": run.name, "score": run.score, "summary": run.summary, "data": run.data, "leaves_out": run.leaves_out}
        | {"average_power_w": run.powers_w}
        for run in runs
    ]
    finish(folder, command, config, page, summary, data=data, runs=listed, **details)
    print_findings([scores, chips], [legend, *(notes if printed is None else printed), *omissions], folder / REPORT)
    return figures


def _table(summaries: dict[str, dict[str, float]], columns: dict[str, str]) -> Table:
    keys = [key for key in columns if any(key in summary for summary in summaries.values())]
    rows = [[name, *(_cell(key, summary) for key in keys)] for name, summary in summaries.items()]
    return Table(["Run", *(columns[key] for key in keys)], rows)


def _cell(key: str, summary: dict[str, float]) -> str:
    if (value := summary.get(key)) is None:
        return ""
    if unit := {"_w": "W", "_j": "J", "_s": "s"}.get(key[-2:]):
        return quantity(value, unit)
    if key.endswith("yield") or f"{key}_low" not in summary:
        return percent(value, 0 if key.endswith("yield") else 2)
    low, high = summary[f"{key}_low"], summary[f"{key}_high"]
    if key.endswith("score"):
        return with_interval(Interval(value, low, high))
    return f"{points(value)} ({points(low)} to {points(high)})"
