"""Import rules that import-linter cannot see."""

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
