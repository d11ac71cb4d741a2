"""The five systems on Bonn A against E, and the spiking networks on the Zurich excerpt."""

from running import BESIDE_REFERENCES, Result, Rows, Runs

from hwtrain.cost.usage import GROUPS
from hwtrain.report.cost_wording import by_group, quantity

_SYSTEMS = {
    "parallel-cnn": "bonn",
    "spiking": "snn_bonn",
    "charge-trap": "ctm_bonn",
    "rram-sensor": "rram_bonn",
    "bayes": "bayes_bonn",
}
_TOTALS = {"average_power_w": "W", "decision_energy_j": "J", "decision_latency_s": "s", "power_w": "W"}
ZURICH_EXCERPT = ("zurich/excerpt", "data.exclude_channels=[AHR3-4]")


def on_bonn(runs: Runs, system: str) -> Result:
    """Return a system's run on Bonn A against E."""
    return runs.train(f"five/{system}", "bonn", f"experiment={_SYSTEMS[system]}", "data.classes=[A,E]")


def five_systems(runs: Runs) -> Rows:
    trained = {system: on_bonn(runs, system) for system in _SYSTEMS}
    rows = [["System", "Window (s)", *BESIDE_REFERENCES]]
    for system, run in trained.items():
        rows.append([system, f"{run.results['data']['window_s']:.2f}", *run.beside_references()])
    return rows


def five_costs(runs: Runs) -> Rows:
    rows = [["System", *GROUPS, "Average power", "Energy per decision", "Latency", "Power as its paper counts it"]]
    for system in _SYSTEMS:
        run = on_bonn(runs, system)
        powers_w, totals = by_group(run.results["cost"]["account"]), (run.summary[f"cost/{key}"] for key in _TOTALS)
        groups = [f"{1e6 * powers_w[group]:.3g}" if group in powers_w else "" for group in GROUPS]
        rows.append([system, *groups, *map(quantity, totals, _TOTALS.values())])
    return rows


def hfo_excerpt(runs: Runs) -> Rows:
    rows = [["Detector", *BESIDE_REFERENCES]]
    for name in ("hfo_fixed", "hfo_paper", "hfo_zurich"):
        rows.append([f"`{name}`", *runs.train(name, *ZURICH_EXCERPT, f"experiment={name}").beside_references()])
    return rows


TABLES = (five_systems, five_costs, hfo_excerpt)
