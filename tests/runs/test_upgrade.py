import io
import shutil
from pathlib import Path

import pytest
import torch
import yaml

from hwtrain import crossbar, load
from hwtrain.commands.train import job
from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.runs.folder import continued, holds_results_of, read_config, working_in
from hwtrain.runs.upgrade import NetworkUnpickler, resumed_settings, upgrade
from hwtrain.utils.nested import flatten

TESTS = Path(__file__).parents[1]
FIRST = TESTS / "format-1"
MODELS = ["parallel_cnn", "hfo_snn", "ctm_reservoir", "rram_sensor", "bayes"]


def stored_settings(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())


@pytest.mark.parametrize("release", ["format-1", "format-1-full", "format-2", "format-3"])
@pytest.mark.parametrize("model", MODELS)
def test_no_setting_of_a_stored_run_is_left_to_a_default(release, model):
    """A new setting fails this until `upgrade` states what the stored runs had."""
    stored, upgraded = stored_settings(TESTS / release / model), read_config(TESTS / release / model / "config.yaml")
    assert (
        dict(flatten(upgraded)).items() >= {k: v for k, v in flatten(stored) if not isinstance(v, list | dict)}.items()
    )
    data = "folder" if stored["data"]["_target_"].endswith("Folder") else "synthetic"
    today = dict(flatten(compose("train", [f"model={model}", f"data={data}", "logger=csv"])))
    assert today.keys() - dict(flatten(upgraded)).keys() == set()


def test_the_first_release_is_offline_with_a_perfect_front_end_and_is_scored_by_accuracy(results):
    run, stored = load(FIRST / "ctm_reservoir"), results(FIRST / "ctm_reservoir")
    assert (run.config["model"]["protocol"], run.config["hardware"]["trim"]) == ("offline", False)
    assert not any(run.config["hardware"]["frontend"].values())
    assert run.results["data"]["offline"]
    assert run.results["score"] == "accuracy"
    assert run.summary.items() >= stored["summary"].items()
    assert run.summary["hardware/score"] == stored["summary"]["hardware/accuracy"]
    assert all(row["score"] == row["accuracy"] for row in run.tables["chips"])


def test_a_target_in_a_moved_module_is_renamed():
    stored = stored_settings(FIRST / "bayes") | {"baseline": {"_target_": "hwtrain.models.rms.RmsBaseline"}}
    assert upgrade(Path("config.yaml"), stored, 1)["baseline"]["_target_"] == "hwtrain.models.baselines.rms.RmsBaseline"


def test_a_search_without_a_sampler_is_algorithm_1_also_when_it_is_resumed():
    typed = compose("search", ["logger=csv"])
    keys = ("candidates", "max_tiles", "tile_sizes", "first_kernels", "blocks", "hidden", "converter_bits")
    stored = stored_settings(FIRST / "parallel_cnn") | {"search": {key: typed["search"][key] for key in keys}}
    upgraded = upgrade(Path("config.yaml"), stored, 1)["search"]
    assert (typed["search"]["sampler"], upgraded["sampler"], upgraded["space"]) == ("tpe", "algorithm_1", {})
    assert resumed_settings(typed, stored, 1)["search"] == upgraded


@pytest.mark.parametrize(
    ("target", "former"),
    [
        ("hwtrain.spiking.SpikingHardware", {"filter_share": 0.25}),
        ("hwtrain.measurements.charge_trap_hardware", {"trim": False}),
        ("hwtrain.reservoir.ChargeTrapHardware", {"trim": False}),
    ],
)
def test_hardware_that_left_its_keys_to_their_defaults_keeps_the_former_ones(target, former):
    stored = stored_settings(FIRST / "bayes") | {"hardware": {"_target_": target}}
    assert upgrade(Path("config.yaml"), stored, 1)["hardware"] == {"_target_": target, **former}


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ({"age_s": 1e6}, {"age_s": 0}),
        ({"age_s": 1e6, "drift_nu": 0.05}, {"age_s": 1e6}),
        ({"age_s": 1e6, "cell": "pcm"}, {"age_s": 1e6}),
        ({"slices": 4, "weight_bits": None}, {"slices": 1}),
        ({"slices": 4, "weight_bits": 6}, {"slices": 4, "slice_bits": [2, 2, 2, 2]}),
    ],
)
def test_a_crossbar_setting_that_was_ignored_does_not_stop_a_stored_run(stored, meant):
    settings = stored_settings(TESTS / "format-2/parallel_cnn")
    settings["hardware"] |= stored
    hardware = build(upgrade(Path("config.yaml"), settings, 2), "hardware")
    assert {key: getattr(hardware, key) for key in meant} == meant
    assert hardware.conv_bias == "array"


def test_a_users_own_crossbar_gets_no_keys_that_it_may_not_take():
    hardware = {"_target_": "mine.Crossbar", "tile_rows": 64, "r_on_ohm": 1e4}
    assert upgrade(Path("config.yaml"), {"hardware": hardware}, 1)["hardware"] == hardware


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        ("parallel_cnn", "model.filters", 4),
        ("parallel_cnn", "model.pooling", "window"),
        ("parallel_cnn", "model.epochs.float", 8),
        ("ctm_reservoir", "model.epochs.float", 5),
    ],
)
def test_a_typed_value_is_not_taken_for_a_default_because_some_other_preset_has_it(model, key, value):
    stored = stored_settings(FIRST / model)
    stored["model"]["epochs"]["float"] = 20
    stored["model"] |= {"filters": 32} if model == "parallel_cnn" else {}
    typed = compose("train", [f"model={model}", f"++{key}={value}"])
    assert dict(flatten(resumed_settings(typed, stored, 1)))[key] == value


def test_the_same_command_still_matches_a_run_that_was_resumed_with_another_logger(tmp_path):
    typed = compose("train", ["model=bayes", "++chips=2", "++cv.folds=2", "++data.window_s=2", "++data.subjects=2"])
    typed["trainer"]["max_epochs"] = 3
    shutil.copy(FIRST / "bayes/config.yaml", tmp_path)
    resumed = continued(tmp_path, typed)
    for _ in range(2):
        with working_in(tmp_path, continued(tmp_path, typed)):
            assert read_config(tmp_path / "config.yaml") == resumed
    (tmp_path / "results.json").touch()
    assert holds_results_of(tmp_path, typed)


def test_a_checkpoint_without_the_added_buffers_is_resumed(hwtrain, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    short = "chips=1", "cv.folds=2", "data.window_s=2", "data.subjects=2", "trainer.max_epochs=1", "processes=1"
    command = "train", "model=ctm_reservoir", "model.devices=2", "hardware.trim=false", *short, "logger=csv", "out=run"
    monkeypatch.setattr(job, "save_weights", interrupt)
    hwtrain(*command, status=130)
    checkpoint = torch.load(path := tmp_path / "run/checkpoints/fold-0/hardware.ckpt", weights_only=True)
    del checkpoint["state_dict"]["probes.powers"]
    torch.save(checkpoint, path)
    assert "Resuming" in hwtrain(*command, status=130).out


def test_an_unfinished_run_keeps_its_rules_however_often_it_is_resumed(hwtrain, results, tmp_path):
    saved = FIRST / "bayes"
    run = shutil.copytree(saved, tmp_path / "run", ignore=shutil.ignore_patterns("results.json", "final.pt"))
    (run / "config.yaml").write_text(
        yaml.safe_dump(
            stored_settings(saved) | {"out": str(run), "trainer": compose("train", ["trainer.max_epochs=3"])["trainer"]}
        )
    )
    short = "model=bayes", "chips=2", "cv.folds=2", "data.window_s=2", "data.subjects=2", "trainer.max_epochs=3"
    assert (
        "hardware.frontend.noise_v"
        in hwtrain("train", *short, "hardware.frontend.noise_v=1e-3", "out=run", status=2).err
    )
    for _ in range(2):
        (run / "results.json").unlink(missing_ok=True)
        out = hwtrain("train", *short, "logger=csv", "out=run").out
        assert "Resuming" in out
        assert "scoring.fit_to_score=false" in out
        assert read_config(run / "config.yaml")["scoring"].items() >= results(saved)["config"]["scoring"].items()
        accuracies = [results(folder)["summary"]["hardware/accuracy"] for folder in (run, saved)]
        assert accuracies[0] == pytest.approx(accuracies[1], abs=0.01)


def test_a_pickled_network_may_name_crossbar_functions_by_their_former_modules():
    def named(module, name):
        return NetworkUnpickler(io.BytesIO(f"c{module}\n{name}\n.".encode())).load()

    assert named("hwtrain.crossbar.conversion", "convert") is crossbar.convert
    assert named("hwtrain.crossbar.hardware", "CrossbarHardware") is crossbar.CrossbarHardware
    with pytest.raises(ModuleNotFoundError, match="a_users_module"):
        named("a_users_module", "convert")
