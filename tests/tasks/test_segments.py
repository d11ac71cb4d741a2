import numpy as np
import pytest
from corpora import eeg_uv

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.errors import UserError
from hwtrain.tasks.segments import Segments


def segments(root, *settings):
    """Four recordings of each of two classes, with two windows each."""
    for k in range(8):
        (folder := root / ("calm", "seizure")[k // 4]).mkdir(exist_ok=True)
        np.save(folder / f"{k}.npy", eeg_uv(k, 1, 2, 32))
    data = "data=folder", f"data.root={root}", "data.sample_rate_hz=32", "data.window_s=1"
    return build(compose("train", [*data, *settings]), "data")


def test_folders_of_classes_are_segments_whose_folds_keep_recordings_whole(tmp_path):
    corpus = segments(tmp_path)
    assert corpus.windows.labels.tolist() == [0] * 8 + [1] * 8
    assert isinstance(corpus.kind, Segments)
    assert corpus.kind.folds_by_time(corpus, 3).tolist() == [0, 0, 0, 0, 1, 1, 2, 2] * 2
    assert corpus.kind.folds_by_event(corpus, None).tolist() == [0, 0, 1, 1, 2, 2, 3, 3] * 2


def test_a_task_of_events_refuses_segments(tmp_path):
    with pytest.raises(UserError, match="needs continuous recordings"):
        _ = segments(tmp_path, "data.task=prediction").windows
