"""Fixtures for the tests that run whole commands."""

import json
import math
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from hwtrain.cli import main
from hwtrain.parallel import pool
from hwtrain.report import page

SMALL = [
    *["data.subjects=2", "data.duration_s=4", "data.batch_size=32", "cv.folds=2", "chips=3", "model.filters=4"],
    *["model.epochs={float:8,qat:2,hardware:3}", "model.finetune_steps=2", "logger=csv"],
]


@pytest.fixture
def small():
    return SMALL


@pytest.fixture(scope="session", autouse=True)
def _processes_only_on_request():
    """A process that started by default would miss a test's patches, and take a core from the other tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool, "_WORTH_A_PROCESS_S", math.inf)
        yield


@pytest.fixture
def _others_do_the_work(monkeypatch):
    """Otherwise the first process would finish a small job before another had started."""
    own_piece, hear = pool.Pool._own_piece, pool.Pool._hear

    def hear_no_loss(self, kind, value):
        assert kind != pool._LOST, value
        hear(self, kind, value)

    monkeypatch.setattr(pool.Pool, "_own_piece", lambda self: own_piece(self) if self.count == 1 else None)
    monkeypatch.setattr(pool.Pool, "_hear", hear_no_loss)


@pytest.fixture
def _spies_everywhere(monkeypatch):
    """Other processes can import the tests' own models."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)


@pytest.fixture
def _quick_figures(monkeypatch):
    """Figures are drawn but not laid out, which takes half their time. The manual's tests lay them out."""
    draw = page.as_data_uri

    def without_layout(figure):
        figure.set_layout_engine(None)
        return draw(figure)

    monkeypatch.setattr(page, "as_data_uri", without_layout)


@pytest.fixture
def hwtrain(tmp_path, monkeypatch, capsys, _quick_figures):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        returned = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert returned == status, err
        if status == 2:
            assert 1 <= len(err.splitlines()) <= 2
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A finished run. Tests must not change it."""
    folder = tmp_path_factory.mktemp("trained") / "run"
    assert main(["train", *SMALL, f"out={folder}"]) == 0
    return folder


@pytest.fixture
def results():
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return lambda folder: json.loads((folder / "results.json").read_text(), parse_constant=refuse)
