from functools import cache

import pytest

from hwtrain.commands.cost import Job
from hwtrain.config.compose import compose, for_hydra


@pytest.fixture(scope="session")
def account():
    """`account(*settings)` returns the account of an untrained model, without writing a run folder or a report."""

    @cache
    def account(*settings):
        return Job(compose("train", [for_hydra(setting, False) for setting in (*settings, "logger=csv")])).account

    return account
