import numpy as np
import pytest

from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints


@pytest.fixture
def opened():
    """A file's source, and all its channels in microvolts with the stretches end to end."""

    def read(path, **hints):
        source = open_source(path, Hints(**hints))
        signal = Signal(source, [((index, 1),) for index in range(len(source.channels))], source.sample_rate_hz)
        return source, 1e6 * np.hstack([signal.read(k, 0, signal.samples(k)) for k in range(len(source.parts))])

    return read
