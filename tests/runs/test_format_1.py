"""Run folders of format 1, on synthetic data, which every release must open. Never write them again.

Their reports and logs, which nothing reads, are left out. Each has the events that its release found in `night.edf`.
"""

import csv
from pathlib import Path

import pytest
from corpora import RIPPLES_S, hfos_uv, write_edf, write_hfos

from hwtrain.config.compose import compose
from hwtrain.runs.study import Study

RUNS = Path(__file__).parents[1] / "format-1"


def write_night(path, with_hfos):
    if with_hfos:
        return write_edf(path, hfos_uv(9), 2000, list(RIPPLES_S))
    corpus = Study(compose("train", ["data.subjects=2", "data.continuous=true", "logger=csv"])).corpus
    return write_edf(path, 1e6 * corpus.recordings[0].source.signal_v, 128, ["synthetic"])


def spans_s(path):
    with path.open(newline="") as file:
        return [float(row[key]) for row in csv.DictReader(file, delimiter="\t") for key in ("onset", "duration")]


@pytest.mark.parametrize("model", ["parallel_cnn", "hfo_snn", "ctm_reservoir", "rram_sensor", "bayes"])
def test_a_saved_run_repeats_its_scores_cost_and_events(hwtrain, results, tmp_path, model):
    run, is_hfo = RUNS / model, model == "hfo_snn"
    saved = results(run)["summary"]
    hwtrain("eval", f"run={run}", "out=eval", *[f"data.root={write_hfos(tmp_path / 'hfos')}"] * is_hfo)
    again = results(tmp_path / "eval")["summary"]
    assert again.keys() >= saved.keys()
    scores = [key for key in saved if not key.startswith("cost/") and "/yield" not in key]
    # Another processor rounds differently, which may turn a window.
    assert [again[key] for key in scores] == pytest.approx([saved[key] for key in scores], abs=0.01, rel=0.01)

    hwtrain("cost", f"run={run}", "out=cost")
    costs = {key: value for key, value in saved.items() if key.startswith("cost/")}
    assert {key: results(tmp_path / "cost")["summary"][key] for key in costs} == pytest.approx(costs, abs=0, rel=1e-4)

    assert again["cost/average_power_w"] == results(tmp_path / "cost")["summary"]["cost/average_power_w"] > 0
    assert results(tmp_path / "eval")["data"]["offline"] == (model not in ("parallel_cnn", "bayes"))
    hwtrain("export", f"run={run}", "format=csv", "out=csv")
    assert list((tmp_path / "csv").glob("*.csv"))

    hwtrain("detect", f"run={run}", f"input={write_night(tmp_path / 'night.edf', is_hfo)}", "out=detect")
    assert spans_s(tmp_path / "detect/events.tsv") == pytest.approx(spans_s(run / "night_events.tsv"), abs=0.011)


@pytest.mark.slow
def test_saved_runs_export_ablate_and_compare(hwtrain, results, tmp_path):
    hwtrain("export", f"run={RUNS}/parallel_cnn", "format=csv", "out=csv")
    hwtrain("export", f"run={RUNS}/hfo_snn", "format=nir", "out=nir")
    hwtrain("ablate", f"run={RUNS}/parallel_cnn", "chips=1", "ablation.axes={adc_bits:[4]}", "out=ablation")
    hwtrain("compare", RUNS, "out=compared")
    assert results(tmp_path / "compared")["summary"]["compare/runs"] == 5
    assert all((tmp_path / each).is_file() for each in ("csv/tile-0.csv", "nir/network.nir", "ablation/ablation.csv"))
