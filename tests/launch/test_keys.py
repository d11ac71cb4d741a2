"""Help, settings and mistyped keys are answered without the slow imports, and no valid key is refused for it."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import pytest

from hwtrain import errors
from hwtrain.config.compose import compose, for_hydra
from hwtrain.errors import UserError
from hwtrain.launch.jobs import checked_job
from hwtrain.launch.keys import check_spelling

PROGRAM = """
import contextlib, io, json, sys
from hwtrain.cli import main
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        with contextlib.suppress(SystemExit):
            main(arguments)
    print(json.dumps([text.getvalue(), sorted({"torch", "lightning", "wandb", "numba"} & {*sys.modules})]))
"""
CONF = Path(__file__).parents[2] / "conf"


def test_quick_answers_import_nothing_slow(trained, tmp_path):
    answers = {
        "--help": "usage: hwtrain",
        "ablate --help": "usage: hwtrain ablate",
        "train experiment=bonn --cfg": "name: bonn",
        "eval run=RUN --cfg": "backend: hwtrain",
        "ablate run=RUN --cfg": "target_yield",
        "train chipz=3": "Did you mean chips?",
        "train -m seed=0,1 hardware.adc_bit=4": "Did you mean hardware.adc_bits?",
        "train hardware.frontend.noise=0": "Did you mean hardware.frontend.noise_v?",
        "train model.filterz=2": "Did you mean model.filters?",
        "train model.epochs.flaot=2": "Did you mean model.epochs.float?",
        "train data.rooot=x": "Did you mean data.root?",
        "train trainer.max_epoch=1": "Did you mean trainer.max_epochs?",
        "train logger.projekt=x": "Did you mean logger.project?",
        "train cv.fold=2": "Did you mean cv.folds?",
        "train experiment=bon": "bonn_lean",
        "search search.candidate=2": "Did you mean search.candidates?",
        "search search.space.model.filterz=[2]": "Did you mean search.space.model.filters?",
        "cost cost.adc.power=1": "Did you mean cost.adc.power_w?",
        "detect run=RUN input=x.edf data.units=mV": "Did you mean data.unit?",
        "export run=RUN formt=csv": "Did you mean format?",
        "eval run=RUN hardware.adc_bit=4": "Did you mean hardware.adc_bits?",
        "ablate run=RUN ablation.axes.adc_bit=[4]": "Did you mean ablation.axes.adc_bits?",
    }
    lines = json.dumps([[word.replace("RUN", str(trained)) for word in line.split()] for line in answers])
    done = subprocess.run([sys.executable, "-c", PROGRAM, lines], cwd=tmp_path, capture_output=True, check=True)
    for (line, words), printed in zip(answers.items(), done.stdout.splitlines(), strict=True):
        text, imported = json.loads(printed)
        assert (words in text, imported) == (True, []), line


def composed(line, command="train"):
    return compose(command, [for_hydra(word, False) for word in line.split()])


def with_keys(config, group, keys):
    node = config = copy.deepcopy(config)
    for name in group.split("."):
        node[name] = node[name] if isinstance(node.get(name), dict) else {}
        node = node[name]
    node |= {key: node.get(key, 1) for key in keys}
    return config


def keys_that_the_job_knows(config, group, monkeypatch):
    """Give the job an unknown key, and return the keys from which it would suggest one."""
    monkeypatch.setattr(errors, "unknown_key", lambda key, known: UserError(key, known))
    with pytest.raises(UserError, match=f"{group}.no_such_key") as refusal:
        checked_job("train", with_keys(config, group, ["no_such_key"]))
    return {key.removeprefix(f"{group}.") for key in refusal.value.args[1]} - {"_target_"}


@pytest.mark.parametrize(
    ("line", "groups"),
    [
        ("", "cv scoring transfer trainer logger baseline cost.chip hardware.frontend"),
        ("logger=csv", "logger"),
        ("model=ctm_reservoir", "hardware.crossbar"),
        ("data=folder data.root=.", "data.columns"),
        ("model=torch model.network._target_=networks.Small", "model model.epochs cost"),
        *(
            (
                f"model={model} data.duration_s=12 data.subjects=1",
                "model model.epochs model.learning_rate hardware cost",
            )
            for model in sorted({path.stem for path in CONF.glob("model/*.yaml")} - {"torch"})
        ),
        *((f"data={path.stem}", "data") for path in sorted(CONF.glob("data/*.yaml"))),
    ],
)
@pytest.mark.slow
def test_the_early_check_passes_every_key_that_the_job_knows(line, groups, monkeypatch):
    config, groups = composed(line), groups.split()
    if "cost" in groups:
        groups += [f"cost.{part}" for part, figures in config["cost"].items() if isinstance(figures, dict)]
    for group in groups:
        if group.startswith("model.") and group.removeprefix("model.") not in config["model"]:
            continue
        check_spelling("train", with_keys(config, group, keys_that_the_job_knows(config, group, monkeypatch)))


@pytest.mark.parametrize(
    "line",
    [
        *(f"experiment={path.stem}" for path in sorted(CONF.glob("experiment/*.yaml"))),
        "hardware=memtorch hardware.write_table_unit=uS",
        "model._target_=spies.failing model.fails=x model.epochs.mine=1 cost.mine=1",
        "hardware._target_=mine.Hardware hardware.mine=1 hardware.frontend.mine=1",
        "model=ctm_reservoir hardware.crossbar=true cost.crossbar.adc.power_w=1e-6",
        "trainer.gradient_clip_val=1 trainer.min_epochs=1 logger.notes=x",
    ],
)
def test_valid_keys_pass(line):
    config = composed(line, "search")  # which holds the settings of train too
    assert check_spelling("search", config) is None
