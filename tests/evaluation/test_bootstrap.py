import numpy as np
import pytest
from scipy import stats

from hwtrain.evaluation.bootstrap import Interval, draw_weights, interval, mean_over
from hwtrain.evaluation.chip_scores import Estimate
from hwtrain.report.verdict import comparison_sentence


def mean_of(values):
    return Estimate(values.mean(), draw_weights(len(values)) @ values / len(values), len(values))


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(0.5, 0.1, size=40)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_of(values).interval[1:] == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("units", [5, 13])
def test_few_subjects_still_cover_the_truth(units):
    weights = draw_weights(units) / units
    trials = np.random.default_rng(1).normal(size=(400, units))
    assert np.mean([interval(values.mean(), weights @ values, units).sign == 0 for values in trials]) > 0.92


def test_two_uncertain_patients_that_happen_to_agree_prove_nothing():
    assert mean_over([Interval(lead, lead - 0.3, lead + 0.3) for lead in (0.02, 0.0201)]).sign == 0
    expected = stats.ttest_1samp([0.1, 0.2, 0.6], 0).confidence_interval()
    assert mean_over([Interval(lead, lead, lead) for lead in (0.1, 0.2, 0.6)])[1:] == pytest.approx(expected)


def test_only_a_difference_that_holds_subject_by_subject_is_significant():
    rng = np.random.default_rng(2)
    linear = rng.uniform(0.6, 0.9, 12)
    steady, erratic = linear + rng.normal(0.01, 0.003, 12), linear + 0.02 + np.tile([0.1, -0.1], 6)
    assert "The chips beat" in comparison_sentence("linear", mean_of(steady).minus(mean_of(linear)))
    assert "do not differ significantly" in comparison_sentence("linear", mean_of(erratic).minus(mean_of(linear)))
    assert "worse than" in comparison_sentence("linear", mean_of(linear).minus(mean_of(steady)))
