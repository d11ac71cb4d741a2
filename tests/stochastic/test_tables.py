import pytest
import torch
from sklearn.naive_bayes import CategoricalNB

from hwtrain.stochastic import (
    LookUpTables,
    bayes_rule,
)


def test_the_closed_form_is_categorical_naive_bayes():
    labels = torch.rand(3000) < 0.2
    values = torch.randn(3, 3000) * (1 + labels) + torch.tensor([[0.0], [1], [9]]) * labels
    (tables := LookUpTables(3)).count(values, labels)
    bins = tables.bins(values)
    peer = CategoricalNB(alpha=1, min_categories=tables.sizes.numpy()).fit(bins.T, labels)
    ours = bayes_rule(torch.cat([tables(values)[0], labels.float().mean().expand(1, 3000)]).T)
    assert ours.tolist() == pytest.approx(peer.predict_proba(bins.T)[:, 1], abs=1e-5)
    assert tables.sizes.tolist() == [40] * 3
    assert min(each.bincount().min() for each in bins) >= 5
    assert 0.001 < tables(values).min() < tables(values).max() < 0.999
