from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.recordings.windowing.features import cached_features


def test_readers_that_share_a_cache_get_the_same_features(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((2, 20_000)))

    def features(_):
        source = open_source(tmp_path / "a.npy", Hints(sample_rate_hz=100))
        return np.concatenate([each.signals_v for each in cached_features(Signal(source, [((0, 1),)], 100), 200, "")])

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(features, range(12))
    assert all(np.array_equal(first, each) for each in others)
