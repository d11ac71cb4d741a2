"""The five systems on the seizures of 13 patients, and the lean CNN."""

from running import BESIDE_REFERENCES, Result, Rows, Runs, bracketed

from hwtrain.evaluation.bootstrap import Interval, mean_over
from hwtrain.report.cost_wording import quantity

_MODELS = ("parallel_cnn", "ctm_reservoir", "hfo_snn", "bayes", "rram_sensor")
_TUNED_ON = ("chb01", "chb03", "chb06", "chb10", "chb14", "chb16", "chb18")
_SEARCH = (
    *("experiment=bonn", "search.candidates=16", "search.max_area_mm2=31.4", "search.max_full_energy_j=3e-6"),
    *("hardware.frontend.noise_v=2.2e-6", "hardware.weight_bits=6", "model.pooling=pairs"),
    "search.space.hardware={dac_bits:[6,5],adc_bits:[6,5]}",
    "search.space.model={kernel_sizes:[[32,30],[16,14],[8,6]],filters:[2,4,8],stride:[1,3,7]}",
    *("model.epochs={float:24,qat:2,hardware:8}", "data.batch_size=256", "chips=10", "logger=csv"),
)


def _each_alone(runs: Runs) -> dict[str, Result]:
    settings = "chbmit/seizures", "experiment=chbmit_seizures"
    return {model: runs.train(f"patients/{model}", *settings, f"model={model}") for model in _MODELS}


def patients(runs: Runs) -> Rows:
    rows = [["System", "Software", "On chips", "Lead over linear", "Tuned on", "The others", "Yield", "Average power"]]
    for model, run in _each_alone(runs).items():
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


def by_patient(runs: Runs) -> Rows:
    rows = [["Patient", "Baseline", "Linear", *_MODELS]]
    for of_patient in zip(*(run.results["patients"] for run in _each_alone(runs).values()), strict=True):
        first = of_patient[0]
        scores = [first["baseline/score"], first["linear/score"], *(row["hardware/score"] for row in of_patient)]
        rows.append(
            [
                first["patient"] + " (tuned on)" * (first["patient"] in _TUNED_ON),
                *(f"{100 * score:.1f}" for score in scores),
            ]
        )
    return rows


def unseen_patients(runs: Runs) -> Rows:
    settings = "chbmit/seizures", "experiment=chbmit_seizures", "per_subject=false", "cv.folds=5", "chips=5"
    trained = {model: runs.train(f"unseen/{model}", *settings, f"model={model}") for model in _MODELS}
    return [["System", *BESIDE_REFERENCES], *([model, *run.beside_references()] for model, run in trained.items())]


def lean(runs: Runs) -> Rows:
    rows = [
        ["Experiment", "Seed", "`cost/full_energy_j`", "Area (mm²)", "Average power", "On chips", "Change", "Yield"]
    ]
    for seed in (1, 2, 3):
        trained = {
            name: runs.train(f"{name}-{seed}", "bonn", f"experiment={name}", f"seed={seed}")
            for name in ("bonn", "bonn_lean")
        }
        for name, run in trained.items():
            energy_j, area_mm2, power_w = (
                run.summary[f"cost/{key}"] for key in ("full_energy_j", "area_mm2", "average_power_w")
            )
            rows.append([f"`{name}`", str(seed), quantity(energy_j, "J"), f"{area_mm2:.3g}", quantity(power_w, "W")])
            rows[-1] += [run.score(), run.lead(trained["bonn"]) * (name != "bonn")]
            rows[-1] += run.percents("hardware/yield", decimals=0)
    return rows


def lean_search(runs: Runs) -> Rows:
    best = runs.run("lean-search", "search", *_SEARCH, f"data.root={runs.data / 'bonn'}").results["best"]
    return [["Key", "Value"], *([key, str(value)] for key, value in best.items())]


TABLES = (patients, by_patient, unseen_patients, lean, lean_search)
