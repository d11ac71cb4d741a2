"""A part of a converted model stays on its cells, and a changed model saves and loads as it is now."""

import copy
import pickle

import pytest
import torch
from crossbar.small_models import calibrated, network
from torch import nn

from hwtrain.crossbar import CrossbarHardware, convert, finetune, run_on_chips
from hwtrain.errors import UserError


@pytest.mark.parametrize(
    "settings",
    [{"read_noise": 0.02}, {"conv_mapping": "staggered", "conv_bias": "array"}, {"repair": "remap"}],
    ids=str,
)
@pytest.mark.parametrize("take", [lambda model: model[3], lambda model: model[3:]], ids=["layer", "slice"])
@torch.no_grad()
def test_a_part_and_its_copies_give_the_same_outputs_without_the_rest(take, settings):
    analog = calibrated(network(), torch.randn(8, 2, 6), CrossbarHardware(stuck_fraction=0.1, **settings))
    analog, x = finetune(analog, 1, []), torch.randn(8, 16)
    part = take(analog)
    before, early_copy = run_on_chips(part, x, 2), copy.deepcopy(part)
    del analog
    part.load_state_dict(part.state_dict())
    for each in (part, early_copy, pickle.loads(pickle.dumps(part))):
        assert torch.equal(run_on_chips(each, x, 2), before)


def test_a_part_moves_to_another_device_without_the_rest():
    part = convert(network(), CrossbarHardware.ideal(write_sigma=0.1))[3:].to("meta")
    assert part(torch.empty(8, 16, device="meta")).shape == (8, 3)


@pytest.mark.parametrize("has_run", [(True, False), (False, True)])
def test_a_state_dict_does_not_depend_on_a_call_since_the_first_layer_was_removed(has_run):
    x = torch.randn(8, 4, 4)
    saved, loaded = models = [calibrated(network(), torch.randn(8, 2, 6)) for _ in has_run]
    for model, runs in zip(models, has_run, strict=True):
        model[0] = nn.Identity()
        if runs:
            model(x)
    loaded.load_state_dict(saved.state_dict())
    assert torch.equal(loaded(x), saved(x))


def test_a_replica_is_refused_with_a_remedy():
    analog = calibrated(nn.Linear(3, 2), x := torch.randn(4, 3))
    with pytest.raises(UserError, match="DistributedDataParallel"):
        analog._replicate_for_data_parallel()(x)
