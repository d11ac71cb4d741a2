import pytest
from corpora import eeg_uv

from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints
from hwtrain.training.corpus import Corpus

NAMES = ("F3", "C3", "P3", "O1")


class Given(Corpus):
    title = "given recordings"

    def __init__(self, recordings, **recipe):
        super().__init__(window_samples=64)
        self.recordings_given, self.recipe = recordings, type(self.recipe)(64, hints=Hints(), **recipe)
        self.name_classes(("background", "seizure"), None)

    def read(self):
        return self.recordings_given


@pytest.fixture
def corpus_of():
    """A corpus of these recordings. Keywords are those of `Recipe`."""
    return Given


@pytest.fixture
def recording():
    """A recording of noise of 20 µV times `scale`: a segment if it has a label, and else with so many seizures."""

    def make(name, names=NAMES, *, rate_hz=64, seconds=20, scale=1, seizures=1, label=None, bad=(), subject=None):
        signal_v = 1e-6 * eeg_uv(list(name.encode()), len(names), seconds, rate_hz).astype(float)
        source = MemorySource(name, (signal_v.T * scale).T, rate_hz, names)
        source.mark_unfit("marked bad" if channel in bad else "" for channel in names)
        events = [Event(2 + 3 * k, 2, "sz") for k in range(seizures)] if label is None else None
        return Recording(name, source, label, events, subject)

    return make
