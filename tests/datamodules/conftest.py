from types import SimpleNamespace

import pytest

from hwtrain.config.access import build
from hwtrain.config.compose import compose, for_hydra


@pytest.fixture(autouse=True)
def _no_pause_between_downloads(monkeypatch):
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))


@pytest.fixture
def corpus(tmp_path):
    """The corpus that a command line describes, in the test's folder."""

    def make(*settings):
        return build(
            compose("train", [for_hydra(each, False) for each in (f"data.root={tmp_path}", *settings)]), "data"
        )

    return make
