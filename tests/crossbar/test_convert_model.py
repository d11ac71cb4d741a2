import copy
import io

import pytest
import torch
from crossbar.small_models import CHIP, IDEAL, calibrated, network, small_network
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, convert, digital_layers, layer_errors, to_digital
from hwtrain.errors import UserError
from hwtrain.memtorch_backend import on_memtorch


def test_the_original_is_left_alone():
    model = small_network()
    before = copy.deepcopy(model.state_dict())
    for weight in convert(model, CrossbarHardware()).parameters():
        weight.data.zero_()
    assert_close(model.state_dict(), before)
    assert type(model[0]) is nn.Conv1d


def test_layers_left_digital_are_named():
    class Doubling(nn.Linear):
        def forward(self, x):
            return 2 * super().forward(x)

    model = nn.ModuleDict({"a": nn.Linear(2, 2), "rnn": nn.GRU(2, 2), "norm": nn.LayerNorm(2), "own": Doubling(2, 2)})
    with pytest.warns(UserWarning, match=r"rnn \(GRU.*own \(Doubling has its own forward"):
        converted = convert(model, CrossbarHardware())
    assert list(digital_layers(converted)) == ["rnn", "norm", "own"]
    with pytest.raises(UserError, match="nothing in this model"):
        convert(nn.ReLU(), CrossbarHardware())


@pytest.mark.filterwarnings("ignore:These layers stay digital")
def test_a_transformer_does_not_bypass_the_crossbar():
    model, x = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval(), torch.randn(2, 5, 8)
    with torch.no_grad():
        assert_close(convert(model, CrossbarHardware.ideal())(x), model(x), rtol=1e-4, atol=1e-5)
        assert (convert(model, CrossbarHardware.ideal(weight_bits=2))(x) - model(x)).abs().max() > 0.01


@pytest.mark.parametrize(
    "settings", [{}, {"conv_mapping": "staggered"}, {"learn_ranges": True, "slices": 2, "column_scales": True}]
)
@pytest.mark.parametrize("optimiser", [torch.optim.Adam, torch.optim.RMSprop])
def test_trains_in_a_plain_loop_and_its_state_loads_strictly(settings, optimiser):
    hardware, x = CrossbarHardware(stuck_fraction=0.02, **settings), torch.randn(64, 2, 10)
    labels = x.mean(dim=(1, 2)).gt(0).long()
    model = convert(small_network(), hardware)
    optimiser = optimiser(model.parameters(), lr=0.01)
    for _ in range(60):
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(x), labels).backward()
        optimiser.step()
    assert (model.eval()(x).argmax(dim=1) == labels).float().mean() > 0.9

    file = io.BytesIO()
    torch.save(model.state_dict(), file)
    file.seek(0)
    fresh = convert(small_network(), hardware).eval()
    fresh.load_state_dict(torch.load(file, weights_only=True), strict=True)
    assert torch.equal(fresh(x), model(x))


def test_wire_gradients_are_exact_unless_switched_off():
    hardware, layer = CrossbarHardware.ideal(r_line_ohm=200, r_source_ohm=200), nn.Linear(5, 3, bias=False).double()
    x = torch.randn(2, 5, dtype=torch.float64)

    def check(model):
        def output(weight):
            return torch.func.functional_call(model, {"digital.weight": weight}, x)

        return torch.autograd.gradcheck(output, layer.weight.clone(), raise_exception=False)

    assert check(convert(layer, hardware))
    assert not check(convert(layer, hardware, exact_wire_gradients=False))


def test_layers_are_chosen_by_name_or_type():
    analog = calibrated(network(), x := torch.randn(8, 2, 6), digital=[nn.Conv1d], overrides={"5": IDEAL})
    errors = layer_errors(analog, x)
    assert (list(digital_layers(analog)), errors["3"] > 0.01, errors["5"] < 1e-6) == (["0"], True, True)
    with pytest.raises(UserError, match="'head' matches no module"):
        convert(network(), CHIP, digital=["head"])


def test_a_shared_layer_is_chosen_by_any_of_its_names():
    shared = nn.Linear(3, 3)
    analog = convert(nn.Sequential(shared, nn.Linear(3, 3), shared), IDEAL, digital=["2"])
    assert type(analog[0]) is type(analog[2]) is nn.Linear


def test_a_part_of_an_attention_cannot_be_chosen():
    with pytest.raises(UserError, match="name 'self_attn'"):
        convert(nn.TransformerEncoderLayer(4, 2, 6), IDEAL, layers="all", digital=["*out_proj"])


def test_a_hook_on_a_converted_layer_goes_back_to_the_digital_one():
    analog, x = convert(nn.Sequential(nn.Linear(3, 3)), IDEAL), torch.randn(4, 3)
    analog[0].register_forward_hook(lambda _, __, output: 2 * output)
    assert_close(to_digital(analog)(x), analog(x))


@pytest.mark.filterwarnings("error:These layers stay digital")
@pytest.mark.parametrize("hardware", [IDEAL, CrossbarHardware.ideal(dac_bits=6)], ids=["ideal", "no DAC range yet"])
def test_a_model_that_never_ran_goes_on_memtorch_without_a_warning(memtorch, hardware):
    model, x = small_network(), torch.randn(16, 2, 10)
    assert_close(on_memtorch(convert(model, hardware), Chip(), x)(x), model(x), rtol=1e-3, atol=1e-3)
