from dataclasses import replace

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.errors import UserError
from hwtrain.training.corpus import Task
from hwtrain.training.montage import Montage, fit_dense, reads_by_channel

TASK = Task(("background", "seizure"), 1, ("C3", "C4"), 128, 64)


@pytest.mark.parametrize(
    ("setting", "changes", "by_channel"),
    [
        (None, {}, True),
        (None, {"subjects": 2}, False),
        (True, {"subjects": 2}, True),
        (False, {}, False),
        (True, {"channels": ("C3",)}, False),
    ],
)
def test_by_default_only_one_subjects_channels_get_weights_of_their_own(setting, changes, by_channel):
    assert reads_by_channel(setting, replace(TASK, **changes)) == by_channel


def test_weights_by_channel_are_refused_for_hfos():
    with pytest.raises(UserError, match=r"model\.by_channel"):
        reads_by_channel(True, replace(TASK, kind="hfo"))


def test_features_are_centred_on_each_live_channels_mean_and_a_missing_channel_gives_zeros():
    features = torch.tensor([[[1.0], [10]], [[3], [-99]], [[5], [20]]])
    live = torch.tensor([[True, True], [True, False], [True, True]])
    (montage := Montage(TASK, 1, by_channel=True)).fit(features, live)
    assert (montage.width, montage(features, live).tolist()) == (2, [[-2, -5], [0, 0], [2, 5]])


@pytest.mark.parametrize(("by_channel", "channels", "minds"), [(True, 2, True), (True, 3, False), (False, 2, False)])
def test_the_order_of_channels_matters_only_in_the_montage_that_was_trained_on(by_channel, channels, minds):
    montage = Montage(TASK, 4, by_channel)
    read_out, features = nn.Linear(montage.width, 2), torch.randn(5, channels, 4)
    live = torch.ones(5, channels, dtype=torch.bool)
    logits, flipped = (montage.classify(read_out, each, live) for each in (features, features.flip(1)))
    assert logits.shape == (5, 2)
    assert torch.allclose(logits, flipped, atol=1e-6) != minds


@pytest.mark.parametrize("classes", [2, 3])
def test_a_fitted_dense_layer_gives_the_true_probabilities(classes):
    true, inputs = nn.Linear(3, classes), 2 * torch.randn(20_000, 3)
    probabilities = true(inputs).softmax(dim=-1).detach()
    fit_dense(fitted := nn.Linear(3, classes), inputs, torch.multinomial(probabilities, 1)[:, 0])
    assert_close(fitted(inputs).softmax(dim=-1), probabilities, rtol=0, atol=0.05)
