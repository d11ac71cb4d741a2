import os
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


def test_the_cache_notices_other_samples_under_the_same_size_and_time(tmp_path):
    def means(signal_v):
        earlier = path.stat() if path.exists() else None
        np.save(path, signal_v)
        if earlier:
            os.utime(path, ns=(earlier.st_atime_ns, earlier.st_mtime_ns))
        source = open_source(path, Hints(sample_rate_hz=100, unit="V"))
        return cached_features(Signal(source, [((0, 1),)], 100), 200, "")[0].signals_v[:, 0, 0]

    path, signal_v = tmp_path / "a.npy", np.random.default_rng(0).standard_normal((1, 400))
    first = means(signal_v)
    np.testing.assert_allclose(means(signal_v * np.repeat([1, 2], 200)), first * [1, 2], rtol=1e-6)


def test_the_cache_notices_a_scale_that_the_signals_file_does_not_hold(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((1, 400)))
    sources = (open_source(tmp_path / "a.npy", Hints(sample_rate_hz=100, unit=unit)) for unit in ("V", "mV"))
    large, small = (cached_features(Signal(each, [((0, 1),)], 100), 200, "")[0].signals_v[..., 0] for each in sources)
    np.testing.assert_allclose(large, 1000 * small, rtol=1e-5)
