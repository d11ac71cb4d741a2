"""The charge-trap reservoir and the RRAM sensor."""

from running import Rows, Runs, percents

READOUTS = ("dense", "tree", "knn3", "knn5", "svm", "threshold")


def charge_trap(runs: Runs) -> Rows:
    rows = [["Front end", "Window (s)", "Baseline", *(f"`{each}`" for each in READOUTS)]]
    for front_end in ("trained", "fixed", "published"):
        for window_s in (10, 5, 2, 1):
            name, batch = f"ctm-{front_end}-{window_s}", f"data.batch_size={320 // window_s}"
            settings = "experiment=ctm_bonn", f"model.front_end={front_end}", f"data.window_s={window_s}", batch
            dense = runs.train(name, "bonn", *settings)
            others = [runs.again(name, f"model.readout={each}", "chips=3") for each in READOUTS[1:]]
            on_chips = [cell for each in (dense, *others) for cell in percents(each, "hardware/accuracy")]
            rows.append([f"`{front_end}`", str(window_s), *percents(dense, "baseline/accuracy"), *on_chips])
    return rows


def charge_trap_online(runs: Runs) -> Rows:
    rows = [["Devices", "Seizures found", "Precision", "Latency (s)"]]
    for name, settings in (("Two", ()), ("One", ("model.alternate=true", "data.window_s=0.5"))):
        summary = runs.train(f"ctm-online-{name}", None, "experiment=ctm_online", *settings)
        scores = percents(summary, "events/sensitivity", "events/precision")
        rows.append([name, *scores, f"{summary['events/latency_s']:.2f}"])
    return rows


def rram_sensor(runs: Runs) -> Rows:
    rows = [["Data", "Strategy", "Baseline", "Published on chips", "Trained, nominal", "Trained, on chips"]]
    for experiment, data in (("rram_bonn", "bonn"), ("rram_tones", None)):
        for strategy in ("null", "2B"):
            summary = runs.train(
                f"{experiment}-{strategy}", data, f"experiment={experiment}", f"model.strategy={strategy}"
            )
            keys = (f"{each}/accuracy" for each in ("baseline", "published_on_chips", "software", "hardware"))
            rows.append([f"`{experiment}`", f"`{strategy}`", *percents(summary, *keys)])
    return rows


TABLES = (charge_trap, charge_trap_online, rram_sensor)
