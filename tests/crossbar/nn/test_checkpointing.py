import copy

import pytest
import torch
from crossbar.small_models import IDEAL, calibrated
from torch import nn
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from hwtrain.crossbar import CrossbarHardware, convert, on_chip
from hwtrain.errors import UserError


class Checkpointed(nn.Module):
    def __init__(self):
        super().__init__()
        self.block = nn.Sequential(nn.Conv1d(2, 2, 3, padding=1), nn.Dropout(0.3), nn.Tanh())
        self.last = nn.Linear(6, 6)

    def forward(self, x, reentrant=None):
        for module in (self.block, self.last, self.block):
            x = module(x) if reentrant is None else checkpoint(module, x, use_reentrant=reentrant)
        return x


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("pinned", [False, True])
def test_checkpoints_give_the_gradients_of_the_plain_pass(reentrant, pinned):
    x, gradients = torch.randn(2, 16, 2, 6, requires_grad=True), []
    start = calibrated(Checkpointed(), x[0].detach(), CrossbarHardware(stuck_fraction=0.1, read_noise=0.01)).train()
    for mode in (None, reentrant):
        analog, total = copy.deepcopy(start), 0
        torch.manual_seed(1)
        for number, batch in enumerate(x):  # two passes on two chips, before one backward pass
            with on_chip(analog, number) if pinned else torch.enable_grad():
                total = total + analog(batch * (1 + number), mode).square().sum()
        total.backward()
        gradients.append([weight.grad for weight in analog.parameters()])
    assert_close(*gradients, rtol=1e-4, atol=1e-4)


def test_a_missing_private_function_of_torch_is_named(monkeypatch):
    analog = convert(nn.Linear(3, 2), IDEAL)
    monkeypatch.delattr(torch._C._autograd, "_get_sequence_nr")
    with torch.no_grad(), pytest.raises(UserError, match=r"lacks _C\._autograd\._get_sequence_nr.*Install torch"):
        analog(torch.randn(4, 3))
