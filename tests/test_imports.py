"""Import rules that import-linter cannot see."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import hwtrain


def test_the_framework_reaches_models_and_corpora_only_through_configs():
    sources = Path(hwtrain.__file__).parent.rglob("*.py")
    importing = re.compile(r"^\s*(from|import) (hwtrain\.)?(models|datamodules)\b", re.MULTILINE)
    assert [path for path in sources if importing.search(path.read_text())] == []


def test_importing_has_no_side_effects(tmp_path):
    program = """
import os, torch, torch._dynamo  # Brevitas loads the last, which notes its cache folder in the environment
def state():
    return dict(os.environ), torch.get_num_threads(), torch.get_default_dtype(), torch.get_rng_state().tolist()
before = state()
import hwtrain.cli, hwtrain.crossbar
assert state() == before
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert not list(tmp_path.iterdir())


def test_only_the_tasks_compare_a_tasks_kind():
    root = Path(__file__).parents[1]
    sources = [path for name in ("hwtrain", "models", "datamodules") for path in (root / name).rglob("*.*")]
    name = r"""(SEGMENTS|DETECTION|PREDICTION|HFO|["'](segments|detection|prediction|hfo)["'])"""
    comparison = re.compile(rf"([=!]=|\bin) [(\[]?{name}(?!\w)|(task\.kind|kind\.name) (not )?([=!]=|in\b)")
    comparing = {
        path for path in sources if path.suffix in (".py", ".html") and comparison.search(path.read_text("utf-8"))
    }
    assert {path.relative_to(root).parts[:2] for path in comparing} == {("hwtrain", "tasks")}


def test_modules_that_a_saved_config_may_name_still_import():
    names = ["parallel_cnn.ParallelCNN", "bayes.BayesDetector", "hfo_snn.spiking_detector", "rms.RmsBaseline"]
    names += ["ctm_reservoir.ChargeTrapReservoir", "rram_sensor.IntegratingSensor", "threshold.simple_baseline"]
    for name in names:
        module, _, attribute = name.partition(".")
        assert getattr(importlib.import_module(f"hwtrain.models.{module}"), attribute).__name__ == attribute
