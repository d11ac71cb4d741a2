import tracemalloc

import numpy as np
import pytest
import torch

from hwtrain.evaluation.trigger import Detection, Trigger
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.tasks.hfo.area import is_resected, prediction_scores, verdict
from hwtrain.tasks.hfo.scan import scan_hfos
from hwtrain.tasks.hfo.scores import match_hfos
from hwtrain.training.corpus import Task


@pytest.mark.parametrize(
    ("spans_s", "found", "false"),
    [
        ([(1.05, 1.06)], 1, 0),
        ([(1.1, 1.2)], 0, 1),  # it only touches
        ([(1.0, 1.35)], 1, 0),  # over two marks
        ([(1.0, 1.02), (1.05, 1.07)], 1, 1),
        ([(0.9, 1.4)], 1, 0),
        ([(0.9, 1.41)], 0, 1),  # too long
        ([(5.0, 5.1)], 0, 0),  # on another kind
    ],
)
def test_a_detection_matches_at_most_one_mark_that_it_overlaps(spans_s, found, false):
    blank = Detection(*[0.0] * len(Detection._fields))
    detections = [blank._replace(onset_s=onset, end_s=end) for onset, end in spans_s]
    delays_s, unmatched = match_hfos(np.array([[1, 1.1], [1.3, 1.4]]), np.array([[5.05, 5.08]]), detections)
    assert (sum(delay_s is not None for _, delay_s in delays_s), len(unmatched)) == (found, false)


def test_the_papers_nine_patients():
    patients = [(True, True)] * 6 + [(True, False)] * 2 + [(False, False)]
    assert [verdict(*each) for each in patients] == ["TN"] * 6 + ["FN"] * 2 + ["TP"]
    assert verdict(area_resected=False, seizure_free=True) == "FP"
    scores = prediction_scores(verdict(*each) for each in patients)
    assert [round(100 * each) for each in scores.values()] == [78, 33, 100, 100, 75]


def test_a_pair_is_resected_if_both_its_contacts_are():
    assert [is_resected(each, ["ar1", "AR2", "HL1-HL2"]) for each in ("AR1-2", "AR2-3", "HL1-2")] == [True, False, True]


def test_a_detector_that_is_always_on_keeps_little_for_each_window(tmp_path):
    channels, windows = 16, 10_000
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).standard_normal((channels, 2 * windows)))
    source = open_with_channel_table(tmp_path / "noise.npy", Hints(sample_rate_hz=200))
    signal = Signal(source, [((channel, 1),) for channel in range(channels)], 200)
    task, held = Task(("background", "ripple"), 1, ("A",), 200, 2), []

    def scan(logits):
        streams = [lambda signals_v, _: torch.tensor(logits).expand(1, len(signals_v), 2)] * channels
        tracemalloc.start()
        found = scan_hfos(
            signal,
            list(map(str, range(channels))),
            task,
            streams,
            Trigger(1, 0.5, 0.5, 0),
            lambda share: held.append(tracemalloc.get_traced_memory()[0]),
        )
        tracemalloc.stop()
        return found.detections, held[-1]

    (none, bytes_off), (whole, bytes_on) = scan([1.0, 0.0]), scan([0.0, 1.0])
    assert not any(none)
    assert [event[:2] for events in whole for event in events] == [pytest.approx((0, 100))] * channels
    assert 0 < bytes_on - bytes_off < 32 * channels * windows
