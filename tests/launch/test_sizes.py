"""Settings that would take for ever are refused, and large ones that are meant are not."""

import pytest
import yaml

from hwtrain.config.compose import compose, sweep_jobs
from hwtrain.config.yaml_files import load_yaml
from hwtrain.errors import UserError
from hwtrain.launch.sizes import check_sizes
from hwtrain.runs.folder import read_config
from hwtrain.runs.study import Study
from hwtrain.utils.nested import with_values


def nested(level, first="x", depth=10):
    """Keys k0 to k10, each of which is `level(the name of the one before)`."""
    return {"k0": first} | {f"k{n}": level(f"k{n - 1}") for n in range(1, depth + 1)}


def with_preset(tmp_path, settings):
    (tmp_path / "hardware").mkdir()
    (tmp_path / "hardware/mine.yaml").write_text(yaml.safe_dump({"defaults": ["rram", "_self_"], **settings}))
    return compose("train", [f"hydra.searchpath=[file://{tmp_path}]", "hardware=mine"])


@pytest.mark.parametrize(
    "settings",
    [
        nested(lambda key: f"${{.{key}}}" * 10),
        nested(lambda key: f"${{.{key}}}" * 10, first=""),
        nested(lambda key: [f"${{hardware.{key}}}"] * 10),
        nested(lambda key: f"${{oc.select:hardware.{key},x}}" * 4),
        nested(lambda key: f"${{.{key}}}" * 20, first="x" * 60_000, depth=1),
        {"k0": "x", "k1": "${.k0}" * 1001},
    ],
    ids=["text", "empty", "lists", "resolver", "long", "many"],
)
def test_interpolations_that_multiply_are_refused(tmp_path, settings):
    with pytest.raises(UserError, match=r"the limit is 1,000(,000 characters| interpolations)"):
        with_preset(tmp_path, settings)


def test_ordinary_interpolations_are_resolved(tmp_path):
    hardware = with_preset(tmp_path, nested(lambda key: f"${{.{key}}}" * 2, depth=4) | {"adc_bits": "${.dac_bits}"})
    assert (hardware["hardware"]["k4"], hardware["hardware"]["adc_bits"]) == ("x" * 16, 6)


def test_interpolations_on_the_command_line_are_limited_too():
    with pytest.raises(UserError, match="1,000 interpolations"):
        compose("train", [f"++{key}='{value}'" for key, value in nested(lambda key: f"${{{key}}}" * 10).items()])


def test_aliases_of_a_long_text_are_refused(tmp_path):
    content = f"a: &a {'x' * 20_000}\nb: &b [{', '.join(['*a'] * 10)}]\n"
    assert len(load_yaml(content, "mine.yaml")["b"]) == 10
    with pytest.raises(UserError, match=r"mine\.yaml, line 3: the limit is 1,000,000 characters"):
        load_yaml(content := f"{content}c: [{', '.join(['*b'] * 10)}]", "mine.yaml")
    (tmp_path / "config.yaml").write_text(content)
    with pytest.raises(UserError, match="damaged"):
        read_config(tmp_path / "config.yaml")


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("seed=range(0,1000000000)", "5,000 jobs"),
        (f"seed=range(0,{10**400})", "5,000 jobs"),
        ("seed=shuffle(range(1000000000,0,-1))", "5,000 jobs"),
        ("yield_margin=range(0,1,1e-12)", "5,000 jobs"),
        ("seed=range(0,2501) chips=1,2", "sweep of seed, chips is too large"),
        (" ".join(f"k{n}=1,2" for n in range(40)), "5,000 jobs"),
        ("chips=range(0,1000000000) seed=range(3,3)", "sweep of seed has no values"),
        ("seed=range(0,3,0)", "no values"),
        ("hardware=glob(*)", "List the names"),
    ],
    ids=lambda value: value[:30],
)
def test_a_sweep_is_counted_before_it_is_listed(sweep, message):
    with pytest.raises(UserError, match=message):
        sweep_jobs(sweep.split())


def test_a_preset_cannot_add_jobs_to_a_sweep(hwtrain, tmp_path):
    (tmp_path / "experiment").mkdir()
    sweeper = "hydra: {sweeper: {params: {seed: 'range(0,1000000000)'}}}"
    (tmp_path / "experiment/mine.yaml").write_text(f"# @package _global_\n{sweeper}")
    assert "hydra.sweeper.params" in hwtrain("train", "-m", "--config-dir", ".", "experiment=mine", status=2).err


def test_a_sweep_at_the_limit_is_listed():
    assert len(sweep_jobs(["seed=range(0,5000,2)", "chips=1,2", "name=[a,b]"])) == 5000


@pytest.mark.parametrize(
    ("key", "largest"),
    [
        ("chips", 100_000),
        ("cv.folds", 10_000),
        ("processes", 1024),
        ("trainer.devices", 1024),
        ("search.candidates", 10_000),
        ("trainer.max_epochs", 1_000_000),
        ("model.epochs.qat", 1_000_000),
        ("model.blocks", 1000),
        ("data.window_s", 1_000_000),
        ("data.resample_hz", 10_000_000),
    ],
)
def test_a_count_is_refused_above_its_limit_only(key, largest):
    check_sizes(with_values({}, {key: largest}))
    with pytest.raises(UserError, match=f"{key}={largest + 1} is too large: the limit is {largest:,}"):
        check_sizes(with_values({}, {key: largest + 1}))


def test_the_axes_of_a_grid_count_by_their_product():
    ablation = {"axes": {"adc_bits": [4] * 200, "hardware": {"stuck_fraction": [0.1] * 200}}}
    check_sizes({"ablation": ablation})
    with pytest.raises(UserError, match="10,000 points"):
        check_sizes({"ablation": ablation | {"grid": ["adc_bits", "stuck_fraction"]}})
    with pytest.raises(UserError, match="1,000 values"):
        check_sizes({"search": {"space": {"model": {"filters": [1] * 1001}}}})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("chips=100000000000", "chips=100000000000 is too large"),
        ("hardware.tile_rows=1000000 hardware.tile_columns=1000000", "tile"),
        ("-m hardware.adc_bits=6,0", "hardware.adc_bits=0"),
    ],
)
def test_a_command_refuses_before_it_reads_any_data(hwtrain, tmp_path, monkeypatch, settings, message):
    monkeypatch.delattr(Study, "split")
    assert message in hwtrain("train", "logger=csv", *settings.split(), status=2).err
    assert not list(tmp_path.iterdir())


def test_an_ablations_hardware_is_checked_before_its_data_is_read(hwtrain, trained, monkeypatch):
    monkeypatch.delattr(Study, "__init__")
    assert "adc_bits=0" in hwtrain("ablate", f"run={trained}", "ablation.axes.adc_bits=[4,0]", "out=a", status=2).err
