"""Torch's own tools give right results on a converted model, whatever its inputs, outputs and state."""

import copy
import pickle

import pytest
import torch
from torch import nn
from torch.nn.utils import prune
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from hwtrain.crossbar import (
    CellModel,
    CrossbarHardware,
    calibrate,
    convert,
    digital_layers,
    layer_errors,
    on_chip,
    run_on_chips,
    tiles,
    to_digital,
)
from hwtrain.errors import UserError

IDEAL, CHIP = CrossbarHardware.ideal(), CrossbarHardware(stuck_fraction=0.05)


def network():
    return nn.Sequential(nn.Conv1d(2, 4, 3), nn.Tanh(), nn.Flatten(), nn.Linear(16, 8), nn.Tanh(), nn.Linear(8, 3))


def calibrated(model, x, hardware=CHIP, **options):
    calibrate(analog := convert(model, hardware, **options).eval(), x)
    return analog


def test_ranges_depend_on_neither_order_nor_batches():
    model, x = network(), torch.cat([torch.randn(200, 2, 6), 10 * torch.randn(30, 2, 6)])
    whole = calibrated(model, x).state_dict()
    for batches in (x.split(7), x.flip(0).split(64), iter(x[torch.randperm(230)].split(100))):
        assert_close(calibrated(model, batches).state_dict(), whole, rtol=0.01, atol=0)


@pytest.mark.parametrize("odd", [float("nan"), float("inf")])
def test_odd_values_are_left_out_of_the_ranges(odd):
    layer, x = nn.Linear(8, 4), torch.randn(500, 8)
    with pytest.warns(UserWarning, match="NaN or infinite"):
        spoilt = calibrated(layer, [x, torch.full((1, 8), odd)])
    assert_close(spoilt.dac.state_dict(), calibrated(layer, x).dac.state_dict())
    assert_close(spoilt.adc.full_scale, calibrated(layer, x).adc.full_scale, rtol=0.1, atol=0)


def test_a_failed_calibration_keeps_the_ranges():
    analog = calibrated(network(), torch.randn(8, 2, 6))
    before = copy.deepcopy(analog.state_dict())
    with pytest.raises(UserError, match="inputs alone"):
        calibrate(analog, [(torch.randn(8, 2, 6), torch.zeros(8))])
    assert_close(analog.state_dict(), before)


@pytest.mark.parametrize("trains", [False, True])
def test_a_range_covers_every_call_of_a_layer(trains):
    class Often(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = nn.Linear(8, 4)

        def forward(self, x):
            return sum(self.layer(gain * x) for gain in [0.01] * 20 + [1, 0.01])

    analog, x = convert(Often(), CHIP), torch.randn(200, 8)
    for _ in range(3):
        analog(x) if trains else calibrate(analog, x)
    assert analog.layer.dac.full_scale > 2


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


def test_a_frozen_first_part_leaves_the_rest_its_gradients():
    class Frozen(nn.Sequential):
        def forward(self, x):
            with torch.no_grad():
                x = self[0](x)
            return self[1](x)

    analog = convert(Frozen(nn.Linear(4, 4), nn.Linear(4, 2, bias=False)), CHIP)
    analog(torch.randn(3, 4)).sum().backward()
    assert analog[1].weight.grad.any()


@pytest.mark.filterwarnings("error:Converter ranges")
@pytest.mark.parametrize("use_buffers", [False, True])
def test_copies_and_averages_keep_their_ranges(use_buffers):
    analog, x = convert(network(), CHIP), torch.randn(32, 2, 6)
    averaged = AveragedModel(analog, multi_avg_fn=get_ema_multi_avg_fn(0.5), use_buffers=use_buffers)
    calibrate(analog, x)
    for _ in range(2):
        averaged.update_parameters(analog)
    for other in (averaged, copy.deepcopy(analog), pickle.loads(pickle.dumps(analog))):
        assert_close(other.eval()(x[:2]), analog.eval()(x[:2]))


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16, torch.float16])
def test_casting(dtype):
    analog = calibrated(network(), x := torch.randn(64, 2, 6), CrossbarHardware(adc_bits=16, dac_bits=16))
    assert_close(copy.deepcopy(analog).to(dtype)(x.to(dtype)).float(), analog(x), rtol=0, atol=0.03)


@pytest.mark.parametrize("dtype", [torch.int16, torch.bool])
def test_whole_numbers_are_not_truncated(dtype):
    layer, x = nn.Linear(8, 3), torch.randint(2, (4, 8)).to(dtype)
    assert_close(convert(layer, IDEAL)(x), layer(x.float()))


@pytest.mark.parametrize("when", ["before", "the layer", "its original"])
def test_pruning(when):
    model, x = network(), torch.randn(8, 2, 6)
    analog = convert(model, IDEAL)
    prune.l1_unstructured(model[3], "weight", 0.5)
    if when == "before":
        analog = convert(model, IDEAL)
    else:
        prune.l1_unstructured(analog[3] if when == "the layer" else analog[3].digital, "weight", 0.5)
    for each in (model, analog):
        optimiser = torch.optim.SGD(each.parameters(), 0.1)
        for _ in range(2):
            each(x).square().sum().backward()
            optimiser.step()
    for each in (analog, to_digital(analog)):
        assert_close(each(x), model(x), rtol=1e-4, atol=1e-4)
    prune.remove(analog[3] if when == "the layer" else analog[3].digital, "weight")
    assert_close(analog(x), model(x), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("how", ["data", "in place", "no_grad"])
def test_weights_that_forward_changes(how):
    class Constrained(nn.Sequential):
        def forward(self, x):
            x, weight = self[0](x), self[1].weight
            if how == "data":
                weight.data = weight.data.clamp(-0.1, 0.1)
            with torch.no_grad():
                (weight.data if how == "in place" else weight).clamp_(-0.1, 0.1)
            return self[1](x)

    model, x = Constrained(nn.Linear(4, 4), nn.Linear(4, 2)), torch.randn(3, 4)
    analog, results = convert(model, IDEAL), []
    for each in (analog, model):
        results.append((y := each(x), torch.autograd.grad(y.sum(), list(each.parameters()))))
    assert_close(*results)


def test_a_compiled_model_converts():
    model, x = network(), torch.randn(8, 2, 6)
    assert_close(calibrated(torch.compile(model, backend="eager"), x, IDEAL)(x), model(x))


def test_a_digital_checkpoint_loads_and_comes_back():
    trained, x = nn.Sequential(nn.Linear(3, 4), nn.GRU(4, 2)), torch.randn(5, 3)
    analog = convert(nn.Sequential(nn.Linear(3, 4), nn.GRU(4, 2)), IDEAL, layers="all")
    analog.load_state_dict(trained.state_dict())
    assert_close(analog(x), trained(x))
    assert_close(to_digital(analog).state_dict(), trained.state_dict())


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


@pytest.mark.filterwarnings("ignore:These layers stay digital")
def test_a_transformer_with_a_padding_mask():
    model = nn.TransformerEncoder(nn.TransformerEncoderLayer(8, 2, 8, batch_first=True), 1).eval()
    x, padding = torch.randn(2, 4, 8), torch.arange(4) >= torch.tensor([[4], [2]])
    expected = model(x, src_key_padding_mask=padding)
    for layers in ("usual", "all"):
        with torch.no_grad():
            assert_close(convert(model, IDEAL, layers=layers)(x, src_key_padding_mask=padding), expected)


def test_what_ran_digitally_is_reported():
    class Tied(nn.Sequential):
        def forward(self, x):
            return nn.functional.linear(self[0](x) @ self[0].weight, self[1].weight)

    with pytest.warns(UserWarning, match="stay digital"):
        analog = calibrated(Tied(nn.Linear(4, 3), nn.Linear(4, 2)), torch.randn(8, 4))
    assert ["also multiplies" in digital_layers(analog)["0"], "not called" in digital_layers(analog)["1"]] == [True] * 2


def test_parts_with_other_hardware_have_draws_of_their_own():
    first, x = nn.Linear(4, 4), torch.randn(8, 4)
    apart = nn.Sequential(convert(first, CHIP), nn.LayerNorm(4), convert(first, CHIP))
    calibrate(apart, x)
    one, other = tiles(apart, 3)
    assert not torch.equal(one.stuck_on, other.stuck_on)
    assert (list(layer_errors(apart, x)), list(digital_layers(apart))) == (["0", "2"], ["1"])
    with on_chip(apart.eval(), 1):
        assert_close(apart(x), run_on_chips(apart, x, 2)[1])


def test_layers_are_chosen_by_name_or_type():
    analog = calibrated(network(), x := torch.randn(8, 2, 6), digital=[nn.Conv1d], overrides={"5": IDEAL})
    errors = layer_errors(analog, x)
    assert (list(digital_layers(analog)), errors["3"] > 0.01, errors["5"] < 1e-6) == (["0"], True, True)
    with pytest.raises(UserError, match="'head' matches no module"):
        convert(network(), CHIP, digital=["head"])


def test_tiles_show_each_weights_cells():
    layer = nn.Linear(5, 3)
    weights = torch.zeros(5, 3, dtype=torch.float64)
    for tile in tiles(convert(layer, CrossbarHardware.ideal(tile_rows=4, tile_columns=4))):
        for block in tile.blocks:
            cells = tile.effective_s[block.rows]
            part = cells[:, block.positive_columns] - cells[:, block.negative_columns]
            weights[block.first_matrix_row :, block.first_matrix_pair :][: len(part), : part.shape[1]] = part
    assert_close(weights.float().T / 9e-5, layer.weight.detach() / layer.weight.abs().max().item())


def test_a_cell_model_of_ones_own():
    class Fading(CellModel):
        def write(self, target_s, chip):
            return target_s * (1 + chip.index)

        def age(self, written_s, age_s, chip):
            return written_s / age_s

    layer, x = nn.Linear(4, 2, bias=False), torch.randn(3, 4)
    outputs = run_on_chips(convert(layer, CrossbarHardware.ideal(cell=Fading(), age_s=4)), x, 2)
    assert_close(outputs, torch.stack([layer(x) / 4, layer(x) / 2]))


def test_column_scales_undo_the_wires_loss_except_for_earlier_weights():
    layer, x = nn.Linear(64, 32, bias=False), torch.randn(200, 64)
    analog = convert(layer, CrossbarHardware.ideal(column_scales=True, r_line_ohm=2, r_source_ohm=20))

    def gain(model):
        return float(((model(x) * layer(x)).sum() / layer(x).square().sum()).detach())

    assert gain(analog) == pytest.approx(1, abs=0.01)
    analog.load_state_dict({key: value for key, value in analog.state_dict().items() if "column_gains" not in key})
    assert gain(analog) == gain(convert(analog, analog.array.hardware)) < 0.85
