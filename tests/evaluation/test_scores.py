from types import SimpleNamespace

import numpy as np
import pytest
import torch
from made_up_scores import rating
from sklearn import metrics as reference

from hwtrain.evaluation.criteria import WINDOW_SCORES, window_criterion
from hwtrain.evaluation.population import Population, YieldCriterion
from hwtrain.evaluation.window_metrics import measure


@pytest.mark.parametrize(("classes", "positive"), [(2, 1), (2, 0), (4, 2)])
def test_metrics_equal_scikit_learn(classes, positive):
    recordings = torch.repeat_interleave(torch.randint(1, 6, (80,)))
    labels = recordings % classes
    logits = torch.randn(len(labels), classes) + torch.eye(classes)[labels]
    got = measure(logits, labels, positive, recordings)

    by_window = logits.softmax(dim=1)
    by_recording = torch.stack([by_window[recordings == number].mean(dim=0) for number in range(80)])
    for prefix, scores, truth in (("", by_window, labels), ("recording_", by_recording, torch.arange(80) % classes)):
        present, called = truth == positive, scores.argmax(dim=1) == positive
        expected = {
            "balanced_accuracy": reference.balanced_accuracy_score(truth, scores.argmax(dim=1)),
            "accuracy": reference.accuracy_score(truth, scores.argmax(dim=1)),
            "sensitivity": reference.recall_score(present, called),
            "specificity": reference.recall_score(~present, ~called),
            "f1": reference.f1_score(present, called),
            "auroc": reference.roc_auc_score(present, scores[:, positive]),
        }
        assert {name: got[prefix + name] for name in expected} == pytest.approx(expected, abs=1e-6)
    for name in WINDOW_SCORES:
        criterion = window_criterion(name, SimpleNamespace(classes=range(classes), positive=positive))
        counts = np.bincount(criterion.count_windows(logits, labels), minlength=criterion.columns)
        assert criterion.of_counts(counts) == pytest.approx(got[name], abs=1e-6)


def test_yield_compares_each_chip_with_its_own_fold():
    standard = YieldCriterion(rating([[0.99], [0.90]]), [100, 300])
    chips = rating([[0.99, 0.98, 0.979, 1.0, 0.99], [0.90, 0.89, 0.5, 0.9, 0.91]])
    statistics = standard.statistics(chips, 0.01)
    assert standard.population(chips).mean == pytest.approx(0.25 * 0.9878 + 0.75 * 0.82)
    # Wilson's interval for 8 of 10
    assert [statistics[key] for key in ("yield", "yield_low", "yield_high")] == pytest.approx(
        [0.8, 0.4902, 0.9433], abs=1e-4
    )


def test_a_chip_at_chance_or_above_it_by_luck_does_not_work_however_wide_the_margin():
    assert YieldCriterion(rating([[0.9]]), [1]).works(rating([[0.5, 0.52, 0.6]]), 1).tolist() == [[False, False, True]]


def test_a_fold_in_which_software_is_at_chance_cannot_pass_a_dead_chip():
    standard = YieldCriterion(rating([[0.9], [0.5], [0.9]]), [1, 1, 1])
    assert standard.groups == [[0], [1, 2]]
    assert standard.works(rating([[0.5, 0.9], [0.5, 0.5], [0.5, 0.9]]), 0.01).tolist() == [[False, True]] * 2


def test_chips_that_each_miss_one_of_a_few_events_do_not_work():
    software, chips = rating(np.ones((10, 1))), rating(1 - np.eye(10))
    assert not YieldCriterion(software, [1] * 10, event_shares=[0.02] * 10).works(chips, 0.01).any()
    assert YieldCriterion(software, [1] * 10, event_shares=[0.3] * 10).groups == [[0, 1, 2, 3], [4, 5, 6, 7, 8, 9]]


def test_spread_is_between_chips_and_not_between_folds():
    chips = Population(np.random.default_rng(0).normal([[0.9], [0.6]], 0.01, (2, 5000)), [1, 1])
    assert chips.std == pytest.approx(0.01, rel=0.03)
    assert chips.quantile(0.05) == pytest.approx(0.75 - 1.645 * 0.01, abs=5e-4)


def test_weighted_one_against_rest_metrics_equal_scikit_learns():
    logits, labels = torch.randn(300, 3), torch.randint(5, (300,)).clamp(max=2)
    called, measured = logits.argmax(dim=-1), measure(logits, labels, 2)
    precision, recall, _, _ = reference.precision_recall_fscore_support(labels, called, average="weighted")
    accuracy = sum(((labels == k) == (called == k)).double().mean() * (labels == k).double().mean() for k in range(3))
    ours = [measured[f"weighted_{name}"] for name in ("accuracy", "precision", "recall")]
    assert ours == pytest.approx([float(accuracy), precision, recall])
