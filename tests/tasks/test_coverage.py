"""The time that `detect` scored, and the rates that rest on it."""

import numpy as np
import pytest
import torch

from hwtrain.evaluation.trigger import Trigger
from hwtrain.recordings.annotations.hfo_marks import Mark
from hwtrain.recordings.annotations.hfo_tables import Interval
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.signal import Signal
from hwtrain.tasks.coverage import Coverage, grouped, time_within, unscored
from hwtrain.tasks.hfo.area import patient_of
from hwtrain.tasks.hfo.scan import scan_hfos, score_scan
from hwtrain.training.corpus import Task


def signal_of(signal_v, parts=None):
    source = MemorySource("night", signal_v, 100, list("ABC")[: len(signal_v)], parts)
    return Signal(source, [((row, 1),) for row in range(len(signal_v))], 100)


def noise_v(channels, seconds):
    return np.random.default_rng(0).normal(0, 1e-5, (channels, round(100 * seconds)))


def test_all_time_is_either_scored_or_has_a_reason():
    signal = signal_of(noise_v(1, 15.9), [(2, 10.5), (12.5, 0.4), (20, 5)])
    coverage = Coverage(np.array([[2.0, 5], [7, 8], [9, 12], [21, 25]]), warm_up_s=1)
    assert coverage.spans_s.tolist() == [[3, 5], [10, 12], [22, 25]]
    assert [span[:3] for span in unscored([coverage], signal, 100)] == [
        *[(0, 2, "gap"), (2, 3, "warm-up"), (5, 7, "no usable signal"), (7, 8, "warm-up")],
        *[(8, 9, "no usable signal"), (9, 10, "warm-up"), (12, 12.9, "shorter than a window"), (12.9, 20, "gap")],
        *[(20, 21, "no usable signal"), (21, 22, "warm-up")],
    ]


def test_time_within_spans():
    spans_s, others_s = np.array([[0.0, 1], [1, 11], [6, 9], [11, 30]]), np.array([[2.0, 5], [10, 12]])
    assert time_within(spans_s, others_s).tolist() == [0, 4, 0, 1]
    assert time_within(spans_s, others_s[:0]).tolist() == [0, 0, 0, 0]


def test_hfo_rates_and_scores_count_only_scored_time():
    signal_v = noise_v(3, 60)
    signal_v[:2, [1005, 2005]] += 1e-4
    signal_v[1, 3000:], signal_v[2] = np.nan, 0
    task, names = Task(("background", "ripple"), 1, ("1",), 100, 10), list("ABC")

    def stream(signals_v, _):
        return torch.nn.functional.pad(1e6 * (signals_v.amax(dim=(1, 2)) - 6e-5)[None, :, None], (1, 0))

    scan = scan_hfos(signal_of(signal_v), names, task, [stream] * 3, Trigger(1, 0.5, 0.5, 0), warm_up_windows=50)
    assert scan.rates_per_min() == pytest.approx({"A": 2 * 60 / 55, "B": 2 * 60 / 25})
    assert [(each.channels, each.scored_s) for each in grouped(scan.coverages)] == [
        (("A",), 55),
        (("B",), 25),
        (("C",), 0),
    ]
    marks = [Mark(onset_s, 0.1, "ripple", "B") for onset_s in (1, 10, 15, 40)]
    score, unseen = score_scan(scan, marks, "ripple", 60)
    assert (unseen, score.metrics["sensitivity"], score.metrics["false_alarms_per_day"]) == (2, 0.5, 86_400 / 25)
    assert score_scan(scan, [Mark(10, 0.1, "ripple", "C")], "ripple", 60) == (None, 1)


def interval(counts, scored_s):
    marks = [Mark(k, 0.05, "ripple", name) for name, count in counts.items() for k in range(count)]
    return Interval("night", "p", 60, marks, scored_s, set())


@pytest.mark.parametrize("of_a", [{"A1-2": 0}, {}], ids=["flat", "not read"])
def test_a_channel_has_no_rate_in_an_interval_that_did_not_score_it(of_a):
    others, others_s = {"B1-2": 6, "C1-2": 2}, {"B1-2": 60, "C1-2": 60}
    intervals = [interval(others, others_s | of_a), interval(others | {"A1-2": 9}, others_s | {"A1-2": 60})]
    patient = patient_of(intervals, "ripple", 95, 300)
    assert (patient.mean_rates, patient.area) == ({"A1-2": 9, "B1-2": 6, "C1-2": 2}, ["A1-2"])
    assert patient.test_retest == pytest.approx(1)


def test_a_few_seconds_of_signal_do_not_weigh_as_much_as_a_whole_interval():
    intervals = [interval({"A1-2": 1}, {"A1-2": 1}), interval({"A1-2": 2}, {"A1-2": 60})]
    assert patient_of(intervals, "ripple", 95, 300).mean_rates == {"A1-2": pytest.approx(3 * 60 / 61)}
