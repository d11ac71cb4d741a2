"""The parallel CNN."""

from statistics import fmean

from running import Rows, Runs, percents

_STAGES = {
    **{"Baseline": "baseline", "Software": "software", "QAT": "qat", "Float on chips": "float_on_chips"},
    **{"QAT on chips": "qat_on_chips", "Hardware-aware on chips": "hardware"},
}


def bonn(runs: Runs) -> Rows:
    tasks = {
        "A against E": ("bonn",),
        "ABCD against E": ("bonn-abcd", "data.classes=[ABCD,E]", "model.epochs={float:24,qat:2,hardware:6}"),
        "A against E, shuffled windows (optimistic)": ("bonn-windows", "cv.split=window"),
    }
    summaries = [runs.train(name, "bonn", "experiment=bonn", *settings) for name, *settings in tasks.values()]
    keys = {title: f"{key}/accuracy" for title, key in _STAGES.items()}
    keys |= {"Its 5th percentile": "hardware/accuracy_p05", "Its sensitivity": "hardware/sensitivity"}
    keys |= {"Its specificity": "hardware/specificity", "Yield": "hardware/yield"}
    cells = [percents(each, *keys.values(), decimals=2) for each in summaries]
    return [["", *tasks], *map(list, zip(keys, *cells, strict=True))]


def stuck_cells(runs: Runs) -> Rows:
    cases = {("10 %", "remap", "20"): runs.train("bonn_faulty", "bonn", "experiment=bonn_faulty")}
    cases["20 %", "remap", "20"] = runs.again("bonn_faulty", "hardware.stuck_fraction=0.2")
    for repair in ("none", "offset", "remap", "finetune"):
        cases["10 %", repair, "4"] = runs.again("bonn_faulty", f"hardware.repair={repair}", "chips=4")
    keys = [f"{each}/accuracy" for each in ("float_on_chips", "qat_on_chips", "hardware")]
    rows = [
        [stuck, f"`{repair}`", chips, *percents(each, *keys, decimals=2), *percents(each, "hardware/yield", decimals=0)]
        for (stuck, repair, chips), each in cases.items()
    ]
    return [["Stuck", "Repair", "Chips per fold", "Float", "QAT", "Hardware-aware", "Its yield"], *rows]


def wire_gradients(runs: Runs) -> Rows:
    rows = [["Line resistance", "QAT on chips", "Straight-through", "Exact", "Exact minus straight-through, by fold"]]
    for ohm in (2, 10):
        settings = "experiment=bonn", f"hardware.r_line_ohm={ohm}"
        through, exact = (
            runs.train(f"wires-{ohm}-{each}", "bonn", *settings, f"model.exact_wire_gradients={each}")
            for each in ("false", "true")
        )
        scores = [(exact, "qat_on_chips"), (through, "hardware"), (exact, "hardware")]
        rows.append([f"{ohm} ohm", *(percents(each, f"{key}/accuracy", decimals=2)[0] for each, key in scores)])
        through_by_fold, exact_by_fold = (
            [fmean(fold["accuracy"]["hardware"]) for fold in runs.results(f"wires-{ohm}-{each}")["folds"]]
            for each in ("false", "true")
        )
        gains = [100 * (one - other) for one, other in zip(exact_by_fold, through_by_fold, strict=True)]
        rows[-1].append(f"{min(gains):+.2f} to {max(gains):+.2f}")
    return rows


def ablation(runs: Runs) -> Rows:
    runs.train("bonn", "bonn", "experiment=bonn")
    runs.run("bonn/ablation", "ablate", f"run={runs.out / 'bonn'}", "ablation.repairs=[none,remap]", "chips=3")
    return [["Finding"], *([each] for each in runs.results("bonn/ablation")["findings"])]


def clips(runs: Runs) -> Rows:
    summary = runs.train("clips", "chbmit/clips", "data=folder", "data.sample_rate_hz=256")
    rows = [["", "Baseline", "Software", "Hardware-aware on chips"]]
    for title, metric in (("Windows", "accuracy"), ("Clips", "recording_accuracy")):
        rows.append([title, *percents(summary, *(f"{each}/{metric}" for each in ("baseline", "software", "hardware")))])
    return rows


TABLES = (bonn, stuck_cells, wire_gradients, ablation, clips)
