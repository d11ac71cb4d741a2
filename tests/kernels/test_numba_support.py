"""Compiled kernels are kept between runs, and never outlive the code that they inline."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from hwtrain import inlined
from hwtrain.kernels.numba_support import compiled

@compiled()
def scaled(x):
    return inlined.FACTOR * x
"""
PROGRAM = """
import sys, hwtrain
hwtrain.__path__.append(sys.argv[1])
from hwtrain.scaling import scaled
print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_kernel_is_cached_outside_a_read_only_folder_until_what_it_inlines_changes(tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "scaling.py").write_text(KERNEL)
    (package / "inlined.py").write_text("from .constants import (\n    FACTOR,\n)")
    (package / "__pycache__").touch()  # as good as a read-only folder, even for root
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def result_and_hits(factor):
        (package / "constants.py").write_text(f"FACTOR = {factor}")
        command = [sys.executable, "-c", PROGRAM, package]
        return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout.split()

    assert [result_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
