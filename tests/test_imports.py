"""Import rules that import-linter cannot see."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import hwtrain


def test_the_framework_reaches_models_and_corpora_only_through_configs():
    sources = Path(hwtrain.__file__).parent.rglob("*.py")
    importing = re.compile(r"^\s*(from|import) (hwtrain\.)?(models|datamodules)\b", re.MULTILINE)
    assert [path for path in sources if importing.search(path.read_text())] == []


def test_no_module_of_the_framework_is_imported_by_a_string():
    """import-linter would not see it. `upgrade` only rewrites such names."""
    package = Path(hwtrain.__file__).parent
    naming = re.compile(r"""["']hwtrain\.(?!conf\b|report["'])[a-z_.{}\w]+["']|-m", __name__""")
    assert [path.name for path in package.rglob("*.py") if naming.search(path.read_text("utf-8"))] == ["upgrade.py"]


def test_no_folder_of_source_but_the_formats_has_over_20_files():
    root = Path(__file__).parents[1]
    sources = [path for name in ("hwtrain", "models", "datamodules") for path in (root / name).rglob("*")]
    counts = Counter(
        path.parent.name if path.parent.name == "formats" else path.parent
        for path in sources
        if path.suffix in (".py", ".html")
    )
    assert [folder for folder, count in counts.items() if count > 20] == ["formats"]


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


def test_only_the_base_detector_makes_amplifiers():
    root = Path(__file__).parents[1]
    sources = [path for name in ("hwtrain", "models") for path in (root / name).rglob("*.py")]
    making = re.compile(r"\b(Amplifiers|with_random_amplifiers)\(")
    makers = {path.relative_to(root).as_posix() for path in sources if making.search(path.read_text("utf-8"))}
    assert {path for path in makers if not path.startswith("hwtrain/frontend/")} == {"hwtrain/training/detector.py"}
