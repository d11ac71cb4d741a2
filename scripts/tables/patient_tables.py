"""The five systems on the seizures of 13 patients."""

from running import Rows, Runs, bracketed

from hwtrain.evaluation.bootstrap import Interval, mean_over
from hwtrain.report.cost_wording import quantity

_MODELS = ("parallel_cnn", "ctm_reservoir", "hfo_snn", "bayes", "rram_sensor")
_TUNED_ON = ("chb01", "chb03", "chb06", "chb10", "chb14", "chb16", "chb18")
_HEADINGS = [
    *("System", "Software", "On chips", "Difference from linear"),
    *("7 tuning patients", "6 other patients", "Yield", "Average power"),
]


def patients(runs: Runs) -> Rows:
    """Return each system's mean over the patients, and write the page that compares the systems."""
    rows = [_HEADINGS]
    for model in _MODELS:
        run = runs.train(f"patients/{model}", "chbmit/seizures", "experiment=chbmit_seizures", f"model={model}")
        summary, each = run.summary, run.results["patients"]
        groups = [[row for row in each if (row["patient"] in _TUNED_ON) == tuned] for tuned in (True, False)]
        means = [
            mean_over([Interval.in_summary(row, "hardware/score") for row in group]).within(0, 1) for group in groups
        ]
        rows.append([model, *run.percents("software/score"), bracketed(Interval.in_summary(summary, "hardware/score"))])
        rows[-1] += [bracketed(Interval.in_summary(summary, "hardware/over_linear"), "+.1f"), *map(bracketed, means)]
        rows[-1] += [*run.percents("hardware/yield", decimals=0), quantity(summary["cost/average_power_w"], "W")]
    runs.run("patients-compared", "compare", str(runs.out / "patients"))
    return rows


TABLES = (patients,)
