import csv

import pytest

from hwtrain.commands import ablate


def rows_of(folder):
    with (folder / "ablation.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.usefixtures("_drawn_figures")
def test_the_default_sweeps_every_non_ideality(hwtrain, trained, results, tmp_path):
    out = hwtrain("ablate", f"run={trained}", "chips=1", "ablation.weights=hardware", "logger=wandb", "out=sweep").out
    rows, content = rows_of(tmp_path / "sweep"), results(tmp_path / "sweep")
    assert len({row["parameter"] for row in rows if row["sweep"] == "alone"}) == 8 + 4  # with the amplifier's
    worst = [row for row in rows if (row["parameter"], row["value"], row["fold"]) == ("stuck_fraction", "0.2", "0")]
    assert [row["repair"] for row in worst] == ["none", "offset", "remap", "finetune"]
    assert all("synthetic" in row["data"] for row in rows)
    own = [row for row in rows if (row["sweep"], row["repair"]) == ("all together", "offset")]
    assert [float(row["accuracy"]) for row in own] == [
        each["accuracy"]["hardware"][0] for each in results(trained)["folds"]
    ]
    assert content["findings"][1] in out
    assert content["findings"][1] in (tmp_path / "sweep/report.html").read_text()
    assert content["summary"]["software/accuracy"] == pytest.approx(results(trained)["summary"]["software/accuracy"])
    assert list((tmp_path / "sweep/wandb").rglob("ablation*.table.json"))


@pytest.mark.slow
@pytest.mark.usefixtures("_drawn_figures")
def test_own_axes_and_a_grid_resume(hwtrain, trained, tmp_path, monkeypatch):
    settings = [f"run={trained}", "chips=2", "ablation.repairs=offset", "ablation.grid=[adc_bits,r_line_ohm]"]
    settings += ["ablation.axes={adc_bits:[3,null],r_line_ohm:[0,9,30],column_scales:[true]}"]
    calls, stop_at, measure = [], [None], ablate.score_on_chips

    def counting(*arguments):
        if len(calls) == stop_at[0]:
            stop_at[0] = None
            raise KeyboardInterrupt
        calls.append(arguments)
        return measure(*arguments)

    monkeypatch.setattr(ablate, "score_on_chips", counting)
    hwtrain("ablate", *settings, "out=whole")
    needed = len(calls)
    stop_at[0] = needed + 10
    hwtrain("ablate", *settings, "out=broken", status=130)
    with (tmp_path / "broken/progress.jsonl").open("a") as file:
        file.write('\n["cut sh')
    hwtrain("ablate", *settings, "out=broken")
    assert len(calls) == 2 * needed
    rows = rows_of(tmp_path / "broken")
    assert rows == rows_of(tmp_path / "whole")
    assert len({(row["value"], row["value_2"]) for row in rows if row["sweep"] == "grid"}) == 6
    assert {row["weights"] for row in rows if row["parameter"] == "column_scales"} == {"float", "qat", "hardware"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("ablation.axes.adc_bit=[4]", "Did you mean ablation.axes.adc_bits?"),
        ("ablation.axes.adc_bits=[4,0]", "adc_bits=0"),
        ("ablation.axes.adc_bits=[]", "list of values"),
        ("ablation.axes.stuck_map=[a.csv]", "eval -m"),
        ("ablation.grid=[adc_bits]", "two keys"),
        ("ablation.grid=[adc_bits,tile_rows]", "no values"),
        ("ablation.weights=[double]", "float, qat, hardware"),
        ("ablation.repairs=[glue]", "remap"),
        ("ablation.target_accuracy=98", "at most 1"),
    ],
)
def test_a_mistake_is_named(hwtrain, trained, tmp_path, setting, message):
    assert message in hwtrain("ablate", f"run={trained}", setting, "out=sweep", status=2).err
    assert not (tmp_path / "sweep").exists()


@pytest.mark.usefixtures("_drawn_figures")
def test_the_cells_law_and_bit_serial_inputs_are_axes(hwtrain, trained, tmp_path):
    axes = "ablation.axes={iv_scale_v:[null,0.02],inputs:[analog,bit_serial]}"
    hwtrain(
        "ablate", f"run={trained}", "chips=1", "ablation.weights=hardware", "ablation.alone=true", axes, "out=sweep"
    )
    scores = {(row["parameter"], row["value"]): row["score"] for row in rows_of(tmp_path / "sweep")}
    assert scores["iv_scale_v", "0.02"] != scores["inputs", "analog"]
    assert float(scores["inputs", "bit_serial"]) == pytest.approx(float(scores["inputs", "analog"]), abs=0.1)
