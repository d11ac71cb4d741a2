import copy
import pickle
from collections import deque
from types import SimpleNamespace

import pytest
import torch
from crossbar.small_models import IDEAL, Around, calibrated, small_network
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, calibrate, convert, finetune, layer_errors, on_chip, run_on_chips
from hwtrain.errors import UserError


def test_layer_errors_compare_each_layer_on_its_true_input():
    model, x = small_network(), torch.randn(16, 2, 10)
    assert max(layer_errors(convert(model, CrossbarHardware.ideal()), x).values()) < 1e-6
    converted = convert(model, CrossbarHardware.ideal(weight_bits=3)).eval()
    hidden = model[:3](x)
    expected = (converted[3](hidden) - model[3](hidden)).norm() / model[3](hidden).norm()
    errors = layer_errors(converted, x)
    assert list(errors) == ["0", "3.0"]
    assert errors["3.0"] == pytest.approx(expected.item(), rel=1e-4)


def test_a_chip_is_the_same_whatever_the_count_or_batch_size():
    model, x = convert(small_network(), CrossbarHardware(stuck_fraction=0.05)), torch.randn(9, 2, 10)
    calibrate(model, x)
    many = run_on_chips(model, x, 70)
    assert_close(run_on_chips(model, x, 3, batch_size=2), many[:3])
    with on_chip(model, Chip(69)):
        assert_close(model.eval()(x), many[69])
    assert not torch.equal(many[0], many[1])


def test_any_inputs_outputs_and_state():
    class Stateful(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer, self.history = nn.Linear(4, 2), []
            self.register_buffer("calls", torch.zeros(()))

        def forward(self, signal, mask):
            self.calls += 1
            self.history.append(y := self.layer(signal * mask) * self.calls)
            return {"y": y, "more": (sum(self.history), None)}

    model, signal, mask = Stateful(), torch.randn(6, 4), torch.rand(6, 4)
    expected = copy.deepcopy(model)(signal, mask)["y"].expand(3, 6, 2)
    for batch in ((signal, mask), {"signal": signal, "mask": mask}):
        analog = calibrated(model, batch, IDEAL)
        outputs = run_on_chips(analog, batch, 3, batch_size=4)
        assert_close([outputs["y"], outputs["more"][0]], [expected] * 2)
        assert max(layer_errors(analog, batch).values()) < 1e-6
        assert (analog.calls, analog.history) == (0, [])


class Membrane:
    def __init__(self):
        self.v = None

    def add(self, y):
        self.v = y if self.v is None else self.v + y
        return self.v


@pytest.mark.parametrize(
    ("state", "function"),
    [
        ({"v": [torch.zeros(4, 3)]}, lambda self, y: self.state["v"][0].add_(y.detach()).clone()),
        (SimpleNamespace(v=torch.zeros(4, 3)), lambda self, y: self.state.v.add_(y.detach()).clone()),
        (Membrane(), lambda self, y: self.state.add(y)),
        (deque(maxlen=5), lambda self, y: (self.state.append(y), sum(self.state))[1]),
    ],
)
def test_state_in_containers_does_not_pass_from_chip_to_chip(state, function):
    model, x = Around(function, state), torch.randn(4, 3)
    assert_close(run_on_chips(convert(model, IDEAL), x, 3), model.layer(x).expand(3, -1, -1))


def test_a_python_number_is_given_for_each_chip():
    analog, x = convert(Around(lambda _, y: (y, y.sum().item())), CrossbarHardware()), torch.randn(4, 3)
    calibrate(analog, x)
    outputs, sums = run_on_chips(analog, x, 3)
    assert_close(sums, outputs.sum(dim=(1, 2)))


def test_an_output_whose_first_axis_is_not_the_batch_is_not_joined():
    analog = convert(nn.GRU(3, 4, batch_first=True), IDEAL, layers="all")
    with pytest.raises(UserError, match="not the first axis"):
        run_on_chips(analog, torch.randn(8, 5, 3), 2, batch_size=4)
    with pytest.raises(UserError, match="hidden state"):
        analog(torch.randn(2, 5, 3), torch.zeros(1, 6, 4))


def test_a_copy_made_inside_on_chip_does_not_stay_on_that_chip():
    x = torch.randn(9, 2, 10)
    analog = calibrated(small_network(), x)
    with on_chip(analog, 5):
        copies = copy.deepcopy(analog), pickle.loads(pickle.dumps(analog))
        tuned, on_five = finetune(analog, 2, []), analog(x)
    assert_close([each(x) for each in copies], [analog(x)] * 2)
    assert_close([on_five, tuned(x)], run_on_chips(analog, x, [5, 2]).unbind())
