"""What W&B gets. It is read back from the files that an offline run leaves."""

import json
import os
from types import SimpleNamespace

import pytest
import torch
import wandb
import yaml
from corpora import RIPPLES_S, hfos_uv, write_chbmit, write_edf, write_hfos
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

from hwtrain.runs.saved import read_weights
from hwtrain.training.detector import Detector


@pytest.fixture(autouse=True)
def _new_session(monkeypatch):
    """W&B reads its variables once in a process."""
    monkeypatch.delenv("WANDB_MODE", raising=False)
    wandb.teardown()
    yield
    wandb.teardown()


@pytest.fixture
def tiny(small):
    return [*small[:-1], "trainer.max_epochs=1", "chips=1"]


def records(path):
    """A .wandb file is in LevelDB's log format: 32 KiB blocks of pieces, each with a 7-byte header."""
    content, at, pieces = path.read_bytes(), 7, b""
    while at < len(content):
        if (left := -at % 32768) < 7:
            at += left
        size, kind = int.from_bytes(content[at + 4 : at + 6], "little"), content[at + 6]
        pieces, at = pieces + content[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):  # whole, or last
            yield Record.FromString(pieces)
            pieces = b""


def logs(folder):
    """The W&B runs in a folder, oldest first."""
    wandb.teardown()  # its service writes the files out
    runs = []
    for path in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        log = list(records(path))
        items = [item for record in log for item in (*record.history.item, *record.config.update)]
        runs.append(
            SimpleNamespace(
                run=next(record.run for record in log if record.HasField("run")),
                values={item.key or item.nested_key[0]: json.loads(item.value_json) for item in items},
                weights=[record.artifact for record in log if record.artifact.type == "model"],
                exits=[record.exit.exit_code for record in log if record.HasField("exit")],
                tables={
                    table.name.rsplit("_", 2)[0]: json.loads(table.read_text())
                    for table in path.parent.glob("files/media/table/*.json")
                },
            )
        )
    return runs


def table(log, key):
    content = log.tables[key]
    return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]


def test_each_job_is_one_closed_offline_run(hwtrain, tiny, results, tmp_path):
    hwtrain("train", "-m", *tiny, "seed=0,1", "out=sweep")
    for seed in (0, 1):
        (log,) = logs(tmp_path / f"sweep/{seed}")
        assert results(tmp_path / f"sweep/{seed}")["summary"].items() <= log.values.items()
        assert (log.values["seed"], log.run.project, log.run.display_name) == (seed, "hwtrain", "synthetic")
        assert {"fold-0/float/train_loss", "final/hardware/train_loss", "plots/tiles"} <= log.values.keys()
        assert "synthetic" in log.run.tags
        assert {entry.path for entry in log.weights[0].manifest.contents} == {"final.pt", "fold-0.pt", "fold-1.pt"}
        assert log.exits == [0]
    assert "WANDB_MODE" not in os.environ


VARIABLES = {"WANDB_PROJECT": "lab", "WANDB_NAME": "monday", "WANDB_TAGS": "a,b", "WANDB_JOB_TYPE": "trial"}


@pytest.mark.parametrize(
    ("settings", "folder", "expected"),
    [
        ([], "logs", ("lab", "monday", ["a", "b"], "trial")),
        (["name=typed"], "logs", ("lab", "typed", ["a", "b"], "trial")),
        (
            ["logger.project=p", "logger.name=n", "logger.tags=[t]", "logger.job_type=j", "logger.save_dir=own"],
            "own",
            ("p", "n", ["t"], "j"),
        ),
    ],
)
def test_the_command_line_comes_before_the_variables(hwtrain, tmp_path, monkeypatch, settings, folder, expected):
    for name, value in (VARIABLES | {"WANDB_DIR": str(tmp_path / "logs")}).items():
        monkeypatch.setenv(name, value)
    hwtrain("cost", *settings)
    (log,) = logs(tmp_path / folder)
    assert (log.run.project, log.run.display_name, list(log.run.tags), log.run.job_type) == expected


@pytest.mark.parametrize(
    ("variable", "settings", "mode"),
    [
        (None, [], "offline"),
        ("online", [], "online"),
        ("disabled", [], "disabled"),
        ("online", ["logger.offline=true"], "offline"),
        ("offline", ["logger.offline=false"], "online"),
    ],
)
def test_the_mode_follows_the_same_order(hwtrain, monkeypatch, variable, settings, mode):
    asked, init = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: asked.append(options["mode"]) or init(mode="disabled"))
    if variable:
        monkeypatch.setenv("WANDB_MODE", variable)
    assert not hwtrain("cost", *settings).err
    assert asked == [mode]


@pytest.mark.parametrize("macro", ["args", "args_no_hyphens", "args_append_hydra", "args_override_hydra"])
def test_an_agents_arguments_mean_what_the_sweep_file_says(hwtrain, macro):
    parameters = {
        "hardware.adc_bits": None,
        "hardware.repair": "none",
        "hardware.read_noise": 1e-05,
        "hardware.column_scales": True,
        "model.epochs": {"float": 1},
        "model.kernel_sizes": [8, 6],
        "data.classes": ["background+spikes", "None"],
        "data.root": None,
        "experiment": None,
        "model": {"filters": 3, "learning_rate": {"qat": 0.5}, "clip_sigmas": None},
    }
    arguments = create_sweep_command_args({"args": {key: {"value": value} for key, value in parameters.items()}})
    config = yaml.safe_load(hwtrain("train", *arguments[macro], "--cfg").out)
    expected = yaml.safe_load(hwtrain("train", "--cfg").out)
    expected["hardware"] |= {"adc_bits": None, "repair": "none", "read_noise": 1e-5, "column_scales": True}
    expected["model"] |= {"kernel_sizes": [8, 6], "filters": 3, "clip_sigmas": None}
    expected["model"]["epochs"]["float"], expected["model"]["learning_rate"]["qat"] = 1, 0.5
    expected["data"]["classes"] = ["background+spikes", "None"]
    assert config == expected


@pytest.mark.slow
def test_an_agents_run_is_the_mean_and_the_patients_are_in_its_group(hwtrain, results, tmp_path, monkeypatch):
    for seed in (1, 2):
        write_chbmit(tmp_path / "data", [(4, 8), (16, 20)], files=2, seconds=12, case=f"chb0{seed}", seed=seed)
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setenv("WANDB_RUN_ID", "agents1")
    quick = "chips=1", "model.filters=2", "trainer.max_epochs=1", "data.balanced_batches=1", "name=n"
    done = hwtrain("train", "data=chbmit", "data.root=data", "per_subject=true", *quick, "out=run")
    assert "the sweep gets no scores" in done.err
    (mean,), (first,), (second,) = (logs(tmp_path / "run" / name) for name in ("", "chb01", "chb02"))
    assert [log.run.sweep_id for log in (mean, first, second)] == ["sweep1", "", ""]
    assert [log.run.display_name for log in (mean, first, second)] == ["n", "n-chb01", "n-chb02"]
    assert mean.run.run_id == "agents1"
    assert len({mean.run.run_id, first.run.run_id, second.run.run_id}) == 3
    assert mean.run.run_group == first.run.run_group == second.run.run_group != ""
    accuracies = [log.values["hardware/accuracy"] for log in (first, second)]
    assert mean.values["hardware/accuracy"] == pytest.approx(sum(accuracies) / 2)
    assert [row["hardware/accuracy"] for row in table(mean, "patients")] == accuracies
    assert results(tmp_path / "run")["device"] == "cpu"


@pytest.mark.slow
def test_a_resumed_job_goes_on_in_its_run(hwtrain, tiny, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    asked, init = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: asked.append(options["resume"]) or init(**options))
    with monkeypatch.context() as patch:
        patch.setattr(Detector, "training_step", interrupt)
        hwtrain("train", *tiny, "out=run", status=130)
    hwtrain("train", *tiny, "out=run")
    hwtrain("eval", "run=run")
    first, second, (evaluation,) = *logs(tmp_path / "run"), logs(tmp_path / "run/eval")
    assert first.run.run_id == second.run.run_id != evaluation.run.run_id
    assert (sorted(first.exits + second.exits), asked[1]) == ([0, 1], "allow")


@pytest.mark.slow
def test_ablations_and_searches_log_their_tables(hwtrain, tiny, trained, results, tmp_path):
    axes = "ablation.axes={adc_bits:[null,3],repair:[none,offset]}"
    hwtrain("ablate", f"run={trained}", "chips=1", axes, "ablation.weights=hardware", "logger=wandb", "out=ablation")
    (log,), points = logs(tmp_path / "ablation"), results(tmp_path / "ablation")["points"]
    assert [row["accuracy"] for row in table(log, "ablation")] == [point["accuracy"] for point in points]
    assert len(table(log, "ablation_chips")) == len((tmp_path / "ablation/ablation.csv").read_text().splitlines()) - 1
    assert [row["Loosest value on target"] for row in table(log, "loosest")] == ["ADC resolution (adc_bits)", "repair"]
    hwtrain("search", *tiny, "cv.folds=3", "search.candidates=2", "out=search")
    (log,), candidates = logs(tmp_path / "search"), results(tmp_path / "search")["candidates"]
    assert [row["energy_j"] for row in table(log, "candidates")] == [row["energy_j"] for row in candidates]


@pytest.mark.parametrize(("network", "upload"), [("trained", False), ("authors", False), ("trained", True)])
@pytest.mark.slow
def test_recorded_signal_is_uploaded_only_if_asked(hwtrain, tmp_path, network, upload):
    data = "data=folder", "data.task=hfo", f"data.root={write_hfos(tmp_path / 'data')}", "data.balanced_batches=1"
    model = "model=hfo_snn", f"model.network={network}", "model.neurons=4", "trainer.max_epochs=1"
    hwtrain("train", *data, *model, "chips=1", "cv.folds=2", f"logger.upload_signal={upload}", "out=run")
    (log,), kept = logs(tmp_path / "run"), read_weights(tmp_path / "run/weights/final.pt")
    (entry,) = (entry for entry in log.weights[0].manifest.contents if entry.path == "final.pt")
    sent = torch.load(entry.local_path, weights_only=True)
    signal = {key for key, value in kept.items() if value.dim() and value.shape[-1] > 500}  # nothing else is so long
    assert signal
    assert sent.keys() == kept.keys() - (set() if upload else signal)
    assert ("plots/examples" in log.values, "plots/rates" in log.values) == (upload, True)
    if not upload:
        torch.save(sent, tmp_path / "run/weights/final.pt")
        write_edf(tmp_path / "night.edf", hfos_uv(9), 2000, list(RIPPLES_S))
        assert "W&B's copy" in hwtrain("detect", "run=run", "input=night.edf", status=2).err


def test_detect_uploads_no_trace(hwtrain, trained, tmp_path):
    write_edf(tmp_path / "night.edf", hfos_uv(9), 2000, list(RIPPLES_S))
    for upload in (False, True):
        hwtrain(
            "detect",
            f"run={trained}",
            "input=night.edf",
            "logger=wandb",
            f"logger.upload_signal={upload}",
            f"out={upload}",
        )
        assert any(key.startswith("plots/") for key in logs(tmp_path / str(upload))[0].values) == upload
