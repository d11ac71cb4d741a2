import shutil

import pytest
from hwtrain.datamodules import synthetic
from sheets import write_rows


@pytest.fixture
def moved(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "moved")


def test_a_moved_run_repeats_its_scores(hwtrain, moved, results):
    hwtrain("eval", "run=moved")
    assert results(moved / "eval")["summary"] == results(moved)["summary"]
    hwtrain("eval", "run=moved", "chips=5")
    for more, fewer in zip(results(moved / "eval-2")["folds"], results(moved)["folds"], strict=True):
        assert more["accuracy"]["hardware"][:3] == fewer["accuracy"]["hardware"]
    assert not list(moved.rglob("wandb"))


@pytest.mark.slow
def test_synthetic_data_may_round_differently_on_another_machine(hwtrain, trained, results, tmp_path, monkeypatch):
    generate = synthetic.field_potential_mv
    monkeypatch.setattr(synthetic, "field_potential_mv", lambda *arguments: generate(*arguments) * (1 + 1e-7))
    hwtrain("eval", f"run={trained}", "chips=1", "out=there")
    here, there = (results(each)["summary"]["software/accuracy"] for each in (trained, tmp_path / "there"))
    assert there == pytest.approx(here, abs=0.02)


def test_other_hardware_changes_only_the_scores_on_chips(hwtrain, trained, results, tmp_path):
    hwtrain("eval", f"run={trained}", "hardware.stuck_fraction=0.9", "out=broken")
    hwtrain("eval", f"run={trained}", "hardware=ideal", "out=ideal")
    own, broken, ideal = (results(each)["summary"] for each in (trained, tmp_path / "broken", tmp_path / "ideal"))
    assert broken["software/accuracy"] == own["software/accuracy"] == ideal["float_on_chips/accuracy"]
    assert broken["hardware/accuracy"] < own["hardware/accuracy"] - 0.1
    assert ideal["qat_on_chips/accuracy"] == own["qat/accuracy"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "hardware=pcm",
        "hardware=wan2022",
        "hardware.repair=finetune hardware.stuck_fraction=0.15",
        "hardware.conv_mapping=staggered hardware.weight_bits=8 hardware.slices=2 hardware.compensate_wires=true",
    ],
)
def test_a_run_works_on_other_designs(hwtrain, trained, results, tmp_path, settings):
    hwtrain("eval", f"run={trained}", *settings.split(), "out=other")
    other, own = results(tmp_path / "other")["summary"], results(trained)["summary"]
    assert other["hardware/auroc"] != own["hardware/auroc"]
    assert other["hardware/auroc"] > own["hardware/auroc"] - 0.1


@pytest.mark.slow
def test_a_run_keeps_its_measured_tables(hwtrain, small, results, tmp_path):
    (tmp_path / "stuck.csv").write_text("row,column,state\n" + "".join(f"{k},{k % 8},on\n" for k in range(30)))
    (tmp_path / "writes.csv").write_text("target,measured\n10,12\n10,9\n100,90\n100,104\n")
    tables = "hardware.stuck_map=stuck.csv", "hardware.write_table=writes.csv", "hardware.write_table_unit=uS"
    hwtrain("train", *small, *tables, "trainer.max_epochs=1", "out=first")
    for table in tmp_path.glob("*.csv"):
        table.unlink()
    moved = (tmp_path / "first").rename(tmp_path / "second")
    hwtrain("eval", "run=second")
    assert results(moved / "eval")["summary"] == results(moved)["summary"]


@pytest.mark.slow
def test_a_sweep_over_other_files_is_not_taken_for_finished(hwtrain, moved, results, tmp_path):
    for row, name in enumerate("abc"):
        (tmp_path / name).write_text(f"row,column,state\n{row},1,on")
    hwtrain("eval", "-m", "run=moved", "chips=1", "hardware.stuck_map=a")
    hwtrain("eval", "-m", "run=moved", "chips=1", "hardware.stuck_map=b,c")
    assert results(moved / "eval-sweep-2/0")["config"]["hardware"]["stuck_map"] == str(tmp_path / "b")


@pytest.mark.slow
def test_real_data_can_move_but_not_change(hwtrain, real_data, results, tmp_path):
    for name in [f"{letter}/{letter}00{number}.txt" for letter in "ZS" for number in range(1, 5)]:
        (tmp_path / "first" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(real_data / "bonn" / name, tmp_path / "first" / name)
    quick = "cv.folds=2", "chips=2", "trainer.max_epochs=1", "logger=csv"
    assert "has 4 recordings, not 100" in hwtrain("train", "experiment=bonn", "data.root=first", *quick, "out=run").out
    (tmp_path / "first").rename(tmp_path / "second")
    assert "data.root" in hwtrain("eval", "run=run", status=2).err
    hwtrain("eval", "run=run", "data.root=second")
    assert results(tmp_path / "run/eval")["summary"] == results(tmp_path / "run")["summary"]
    shutil.copyfile(real_data / "bonn/Z/Z009.txt", tmp_path / "second/Z/Z002.txt")
    assert "Z002 has changed" in hwtrain("eval", "run=run", "data.root=second", status=2).err


@pytest.mark.parametrize("name", ["results.json", "config.yaml", "data.json", "weights/fold-1.pt"])
@pytest.mark.parametrize("damage", ["missing", "empty", "halved"])
def test_a_damaged_file_is_named(hwtrain, moved, name, damage):
    content = (moved / name).read_bytes()
    (moved / name).unlink()
    if damage != "missing":
        (moved / name).write_bytes(content[: len(content) // 2 * (damage == "halved")])
    assert name in hwtrain("eval", "run=moved", status=2).err


def test_a_flipped_bit_in_the_weights_is_noticed(hwtrain, moved):
    content = (moved / "weights/fold-0.pt").read_bytes()
    at = content.index(b"hidden.0.weight")
    (moved / "weights/fold-0.pt").write_bytes(content[:at] + b"i" + content[at + 1 :])
    assert "fold-0.pt is damaged" in hwtrain("eval", "run=moved", status=2).err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("", "run is missing"),
        ("run=nowhere", "does not exist"),
        ("run=.", "hwtrain train"),
        ("run=moved model.filters=9", "model.filters cannot change"),
        ("run=moved cv.folds=3", "cv.folds cannot change"),
        ("run=moved data=bonn", "data cannot change"),
        ("run=moved hardware.adc_bits=0", "hardware.adc_bits=0"),
        ("run=moved chip=3", "Did you mean chips?"),
        ("run=moved out=moved", "finished run"),
    ],
)
def test_a_mistake_is_named(hwtrain, moved, settings, message):
    assert message in hwtrain("eval", *settings.split(), status=2).err
    assert not (moved / "eval").exists()


@pytest.mark.slow
def test_memtorch_gives_a_second_opinion(hwtrain, memtorch, moved, results):
    assert "write_sigma" in hwtrain("eval", "run=moved", "backend=memtorch", "out=both").out
    summary = results(moved.with_name("both"))["summary"]
    assert summary["memtorch/accuracy"] == pytest.approx(summary["hardware/accuracy"], abs=0.1)
    hwtrain("eval", "run=moved", "hardware=memtorch", "hardware.device=VTEAM", "out=device")
    # Its 50 ohm cells are no match for the wires.
    assert results(moved.with_name("device"))["summary"]["hardware/accuracy"] < summary["hardware/accuracy"]


@pytest.mark.slow
def test_a_repeated_sweep_notices_an_edited_table(hwtrain, trained, tmp_path):
    rows = [["tile", "row", "column", "state"], [0, 1, 2, "on"], [99, 1, 2, "on"]]
    sweep = [
        "eval",
        "-m",
        f"run={trained}",
        "chips=1",
        f"hardware.stuck_map={write_rows(tmp_path / 'stuck.csv', rows)}",
    ]
    assert "1 cells of hardware.stuck_map have no effect" in hwtrain(*sweep, "out=sweep").out
    assert "already finished" in hwtrain(*sweep, "out=sweep").out
    write_rows(tmp_path / "stuck.csv", rows[:2])
    assert "hardware.stuck_map has been edited" in hwtrain(*sweep, "out=sweep", status=2).err
