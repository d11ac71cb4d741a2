import numpy as np
import pytest

from hwtrain.evaluation.trigger import Detection
from hwtrain.tasks.hfo.area import is_resected, prediction_scores, verdict
from hwtrain.tasks.hfo.scores import match_hfos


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
    matches = match_hfos(np.array([[1, 1.1], [1.3, 1.4]]), np.array([[5.05, 5.08]]), detections)
    assert (sum(each is not None for each in matches.found_by), len(matches.false)) == (found, false)


def test_the_papers_nine_patients():
    patients = [(True, True)] * 6 + [(True, False)] * 2 + [(False, False)]
    assert [verdict(*each) for each in patients] == ["TN"] * 6 + ["FN"] * 2 + ["TP"]
    scores = prediction_scores(verdict(*each) for each in patients)
    assert [round(100 * each) for each in scores.values()] == [78, 33, 100, 100, 75]


def test_a_pair_is_resected_if_both_its_contacts_are():
    assert [is_resected(each, ["ar1", "AR2", "HL1-HL2"]) for each in ("AR1-2", "AR2-3", "HL1-2")] == [True, False, True]
