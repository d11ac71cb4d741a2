import copy

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, adapt, calibrate, convert, run_on_chips
from hwtrain.errors import UserError

LOSSY = CrossbarHardware(r_line_ohm=20, r_source_ohm=200)


@pytest.mark.parametrize("form", ["inputs", "labelled", "once"])
def test_adapting_brings_the_chips_near_the_original(form):
    model = nn.Sequential(nn.Linear(16, 32), nn.BatchNorm1d(32), nn.ReLU(), nn.Dropout(), nn.Linear(32, 4))
    x, tested = torch.randn(256, 16) + 1, torch.randn(256, 16) + 1
    for _ in range(40):
        model(x)
    before, wanted = copy.deepcopy(model.eval().state_dict()), model(tested)
    batches = x.split(64) if form == "inputs" else zip(x.split(64), model(x).argmax(dim=1).split(64), strict=True)
    adapted = adapt(model, LOSSY, batches if form == "once" else list(batches), steps=60, learning_rate=0.01)
    calibrate(plain := convert(model, LOSSY), x)
    agreement = [
        (run_on_chips(each, tested, 3).argmax(-1) == wanted.argmax(-1)).float().mean() for each in (plain, adapted)
    ]
    assert agreement[1] > agreement[0] + 0.3
    assert not any(module.training for module in adapted.modules())
    assert_close(model.state_dict(), before)


def test_what_cannot_be_adapted_is_named():
    with pytest.raises(UserError, match="no batches"):
        adapt(nn.Linear(2, 2), LOSSY, [])
    with pytest.raises(UserError, match="requires gradients"):
        adapt(nn.Linear(2, 2).requires_grad_(False), LOSSY, torch.randn(4, 2), steps=1)


@pytest.mark.parametrize("sizes", [[1] * 33, [16, 16, 1]])
def test_a_batch_of_one_gives_the_norms_no_statistics(sizes):
    model, x = nn.Sequential(nn.Linear(4, 8), nn.BatchNorm1d(8), nn.Linear(8, 2)).eval(), torch.randn(33, 4)
    adapted = adapt(model, LOSSY, list(x.split(sizes)), steps=4, progress=False)
    assert torch.equal(adapted[1].running_mean, model[1].running_mean) == (max(sizes) == 1)
    assert adapted(x).isfinite().all()


def error_of(adapted, model, x):
    return float(((adapted(x) - model(x)).norm() / model(x).norm()).detach())


def test_a_sparse_layer_keeps_its_few_large_weights():
    model, x = nn.Linear(16, 16, bias=False), torch.randn(64, 16)
    model.weight.data = 10 * torch.eye(16)
    assert error_of(adapt(model, CrossbarHardware.ideal(), x, steps=30, progress=False), model, x) < 0.03


@pytest.mark.parametrize("steps", [0, 16])
def test_sorted_batches_do_not_spoil_the_norms(steps):
    model = nn.Sequential(nn.Linear(6, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Linear(8, 3))
    x = torch.cat([torch.randn(64, 6) - 2, torch.randn(64, 6) + 2])
    for _ in range(40):
        model(x)
    adapted = adapt(model.eval(), CrossbarHardware.ideal(), x.split(16), steps=steps, progress=False)
    assert error_of(adapted, model, x) < 0.05


def test_every_output_is_trained():
    class Heads(nn.ModuleList):
        def forward(self, x):
            return [head(x) for head in self]

    model = Heads([nn.Linear(4, 2), nn.Linear(4, 3)])
    adapted = adapt(model, LOSSY, torch.randn(16, 4), steps=3, progress=False)
    assert not any(torch.equal(after.bias, before.bias) for after, before in zip(adapted, model, strict=True))


@pytest.mark.parametrize(
    ("batches", "cause"),
    [
        ([{"input": torch.ones(2, 2), "labels": torch.ones(2)}], "cannot take a batch that is a dict"),
        ([(torch.ones(2, 2), torch.tensor([1, 2]))], "a label is 2"),
        (torch.utils.data.TensorDataset(torch.ones(2, 2)), "DataLoader"),
    ],
)
def test_batches_of_another_form_are_named(batches, cause):
    with pytest.raises(UserError, match=cause):
        adapt(nn.Linear(2, 2), LOSSY, batches, steps=1, progress=False)


def test_labels_that_are_no_classes_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="no class numbers"):
        adapt(nn.Linear(2, 2), LOSSY, [(torch.randn(2, 2), ["a", "b"])], steps=1, progress=False)
