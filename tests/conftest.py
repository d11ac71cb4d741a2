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


# --quick leaves out the tests that use any of these: they run commands, train models or read real data.
COSTLY_FIXTURES = {"hwtrain", "shared_run", "trained", "real_data", "memtorch"}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked slow")
    parser.addoption("--quick", action="store_true", help="also leave out the tests that run commands or train")


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if item.get_closest_marker("slow") and not config.getoption("all"):
            return False
        return not (config.getoption("quick") and COSTLY_FIXTURES.intersection(item.fixturenames))

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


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
