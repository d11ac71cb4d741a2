"""The Bayesian detector, and all five systems on one task."""

import json

from running import Rows, Runs, percents

from hwtrain.report.cost_wording import quantity

_SYSTEMS = {
    "parallel-cnn": "bonn",
    "spiking": "snn_bonn",
    "charge-trap": "ctm_bonn",
    "rram-sensor": "rram_bonn",
    "bayes": "bayes_bonn",
}


def bayes(runs: Runs) -> Rows:
    by_seizure = "data=folder", "data.sample_rate_hz=256", "cv.split=seizure", "data.subject_pattern=chb01_[0-9]+"
    summaries = {
        "Bonn, A against E": runs.train("five/bayes", "bonn", "experiment=bayes_bonn", "data.classes=[A,E]"),
        "Bonn, CD against E": runs.train("bayes-cd", "bonn", "experiment=bayes_bonn", "data.classes=[CD,E]"),
        "chb01 clips": runs.train("bayes-clips", "chbmit/clips", "model=bayes", *by_seizure),
    }
    keys = [f"{each}/accuracy" for each in ("baseline", "software", "counted_on_chips", "hardware")]
    rows = [
        [title, *percents(each, *keys), f"{each['hardware/youden_j']:.3f}", f"{each['cost/settling_p95_s']:.2f}"]
        for title, each in summaries.items()
    ]
    return [
        ["Data", "Baseline", "Software", "Counted, on chips", "Trained, on chips", "Its J", "Slow settling (s)"],
        *rows,
    ]


def five_systems(runs: Runs) -> Rows:
    for name, experiment in _SYSTEMS.items():
        runs.train(f"five/{name}", "bonn", f"experiment={experiment}", "data.classes=[A,E]")
    runs.run("five/comparison", "compare", *(str(runs.out / "five" / name) for name in _SYSTEMS))
    rows = [["System", "Window (s)", "Baseline", "Software", "On chips", "Yield", "Power", "Latency"]]
    for run in json.loads((runs.out / "five/comparison/results.json").read_text())["runs"]:
        each = run["summary"]
        scores = percents(each, *(f"{key}/accuracy" for key in ("baseline", "software", "hardware")), decimals=2)
        costs = quantity(each["cost/power_w"], "W"), quantity(each["cost/latency_s"], "s")
        yields = percents(each, "hardware/yield", decimals=0)
        rows.append([run["name"], f"{run['data']['window_s']:.2f}", *scores, *yields, *costs])
    return rows


TABLES = (bayes, five_systems)
