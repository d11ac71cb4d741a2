"""The Bayesian detector, and all five systems on one task."""

from running import BESIDE_REFERENCES, Result, Rows, Runs

from hwtrain.report.cost_wording import quantity

_SYSTEMS = {
    "parallel-cnn": "bonn",
    "spiking": "snn_bonn",
    "charge-trap": "ctm_bonn",
    "rram-sensor": "rram_bonn",
    "bayes": "bayes_bonn",
}


def on_bonn(runs: Runs, system: str) -> Result:
    """Return a system's run on Bonn A against E."""
    return runs.train(f"five/{system}", "bonn", f"experiment={_SYSTEMS[system]}", "data.classes=[A,E]")


def five_systems(runs: Runs) -> Rows:
    trained = {system: on_bonn(runs, system) for system in _SYSTEMS}
    runs.run("five/comparison", "compare", *(str(run.folder) for run in trained.values()))
    rows = [["System", "Window (s)", *BESIDE_REFERENCES, "Power", "Latency"]]
    for system, run in trained.items():
        costs = quantity(run.summary["cost/power_w"], "W"), quantity(run.summary["cost/latency_s"], "s")
        rows.append([system, f"{run.results['data']['window_s']:.2f}", *run.beside_references(), *costs])
    return rows


def bayes(runs: Runs) -> Rows:
    by_seizure = "data=folder", "data.sample_rate_hz=256", "cv.split=seizure", "data.subject_pattern=chb01_[0-9]+"
    trained = {
        "Bonn, CD against E": runs.train("bayes-cd", "bonn", "experiment=bayes_bonn", "data.classes=[CD,E]"),
        "chb01 clips": runs.train("bayes-clips", "chbmit/clips", "model=bayes", *by_seizure),
    }
    rows = [
        [title, *run.beside_references(), run.lead("counted_on_chips"), f"{run.summary['cost/settling_p95_s']:.2f}"]
        for title, run in trained.items()
    ]
    return [["Data", *BESIDE_REFERENCES, "Lead over counted", "Slow settling (s)"], *rows]


TABLES = (five_systems, bayes)
