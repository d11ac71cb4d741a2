import gc
import importlib.util
import os
import shutil
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from hwtrain import memtorch_backend

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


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
