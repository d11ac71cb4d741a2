import gc
import importlib.util
import os
import shutil
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from hwtrain import memtorch_backend

pytest_plugins = ["command_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


# What --quick leaves out: a part of each test's path and name. The commands are slow, but for a few.
SLOW = (
    "commands/",
    "test_contract.py::test_true_labels",
    "test_contract.py::test_shuffled_labels",
    "test_contract.py::test_test_data",
    "test_triton.py::test_each_kernel",
    "test_triton_kernels.py::test_the_kernels_compile",
    "torch_compile",
    "test_a_large_resistive_tile",
    "test_bonn.py",
    "test_related.py::test_bonns",
    "test_braindecodes_networks",
    "test_importing_has_no_side_effects",
    "test_python_examples_run",
)
QUICK_ALL_THE_SAME = (
    "test_format_1.py::test_a_saved_run",
    "test_inspect.py",
    "test_train.py::test_a_run_has_its_files",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        return any(part in item.nodeid for part in SLOW) and not any(part in item.nodeid for part in QUICK_ALL_THE_SAME)

    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


def pytest_configure(config):
    if hasattr(config, "workerinput"):  # the workers already fill the cores
        torch.set_num_threads(1)
        os.environ["OMP_NUM_THREADS"] = "1"


def pytest_collection_finish():
    """Walking the libraries' objects again and again would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_unconfigure():
    gc.unfreeze()


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """Caches and W&B's files go to a scratch folder."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("XDG_CACHE_HOME", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
            patch.setenv(name, str(home / name))
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("HWTRAIN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set HWTRAIN_TEST_DATA")
    return folder.absolute()


@pytest.fixture(scope="session")
def memtorch():
    if importlib.util.find_spec("memtorch") is None:
        pytest.skip("MemTorch is not installed; run scripts/install-memtorch")
    return memtorch_backend.load()


@pytest.fixture(scope="session")
def ngspice():
    if not (program := shutil.which("ngspice")):
        pytest.skip("ngspice is not installed")
    return program
