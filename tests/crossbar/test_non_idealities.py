"""Each of the seven non-idealities alone, against its equation."""

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, calibrate, convert, effective_conductance, run_on_chips
from hwtrain.crossbar.device.cells import STUCK_OFF, STUCK_ON
from hwtrain.crossbar.inference import programmed

G_MIN, G_MAX = 1e-5, 1e-4


@pytest.fixture
def layer():
    """Fills one tile."""
    return nn.Linear(64, 32, bias=False).double().requires_grad_(False)


def alone(layer, **settings):
    return convert(layer, CrossbarHardware.ideal(**settings)).eval()


def target_conductance(weight):
    levels = torch.stack([weight.T.relu(), (-weight.T).relu()], dim=-1).flatten(1) / weight.abs().max()
    return G_MIN + (G_MAX - G_MIN) * levels


def weights_of(columns, weight):
    return (columns[..., 0::2] - columns[..., 1::2]) * weight.abs().max() / (G_MAX - G_MIN)


def held(model, chips=1):
    return run_on_chips(model, torch.eye(64, dtype=torch.float64), chips)


@pytest.mark.parametrize(("signed", "lowest", "highest"), [(True, -7, 7), (False, 0, 15)])
def test_dac_rounds_and_clips_to_the_training_range(layer, signed, lowest, highest):
    model, training = alone(layer, dac_bits=4), torch.randn(200, 64, dtype=torch.float64)
    calibrate(model, training if signed else training.abs())
    step = model.dac.full_scale / highest
    assert float(model.dac.full_scale) == pytest.approx(training.abs().quantile(1 - 4**-3).item(), rel=0.01)
    x = 3 * torch.randn(50, 64, dtype=torch.float64)
    assert_close(model(x), layer((x / step).round().clamp(lowest, highest) * step))


def test_adc_digitises_every_physical_column_of_every_block_before_the_subtraction(layer):
    model = alone(layer, adc_bits=5, tile_rows=16)
    calibrate(model, torch.randn(200, 64, dtype=torch.float64))
    step = model.adc.full_scale / 15 * (G_MAX - G_MIN)
    x = 2 * torch.randn(50, 64, dtype=torch.float64)
    blocks = zip(x.split(16, dim=1), target_conductance(layer.weight).split(16), strict=True)
    currents = torch.stack([rows @ g for rows, g in blocks])
    assert (currents.abs() > 15 * step).any()
    assert_close(model(x), weights_of(((currents / step).round().clamp(-15, 15) * step).sum(dim=0), layer.weight))


def test_ranges_do_not_follow_test_data(layer):
    model, x = alone(layer, dac_bits=6, adc_bits=6), torch.randn(20, 64, dtype=torch.float64)
    calibrate(model, x)
    before = model(x)
    assert torch.equal(model(torch.cat([x, 100 * x]))[:20], before)
    assert torch.equal(model(x), before)


@pytest.mark.parametrize(("bits", "highest"), [(6, 31), (2, 1)])
def test_write_resolution_is_a_signed_grid_per_layer(layer, bits, highest):
    step = layer.weight.abs().max() / highest
    assert_close(held(alone(layer, weight_bits=bits))[0], (layer.weight.T / step).round() * step)


def test_a_bias_in_the_array_shares_the_grid_and_a_digital_one_does_not():
    convolution, dense = nn.Conv1d(1, 8, 5), nn.Linear(5, 8)
    step = torch.cat([convolution.weight.flatten(), convolution.bias]).abs().max() / 3
    on_array = alone(convolution, weight_bits=3, conv_bias="array")(torch.zeros(1, 1, 5)).flatten()
    assert_close(on_array, (convolution.bias / step).round() * step)
    assert_close(alone(convolution, weight_bits=3)(torch.zeros(1, 1, 5)).flatten(), convolution.bias)
    assert_close(alone(dense, weight_bits=3)(torch.zeros(5)), dense.bias)


@pytest.mark.parametrize("calibrated", [True, False])
def test_the_bias_row_is_driven_at_the_dacs_full_scale_so_the_unit_of_the_input_does_not_matter(calibrated):
    def output(unit):
        torch.manual_seed(0)
        convolution, x = nn.Conv1d(1, 4, 8), unit * torch.randn(32, 1, 20)
        convolution.bias.data *= unit
        model = convert(convolution, CrossbarHardware(conv_bias="array"))
        (calibrate if calibrated else nn.Module.__call__)(model, x)
        assert model.levels().bias_drive == model.dac.full_scale
        return model.eval()(x) / unit

    for unit in (2.0**-14, 2.0**9):
        assert_close(output(unit), output(1.0))


def test_write_deviation_is_relative_to_each_cell(layer):
    g = target_conductance(layer.weight)
    sigma = 0.05 * (g[:, 0::2] ** 2 + g[:, 1::2] ** 2).sqrt() * layer.weight.abs().max() / (G_MAX - G_MIN)
    z = (held(alone(layer, write_sigma=0.05), 20) - layer.weight.T) / sigma
    assert z.mean().abs() < 0.02
    for part in (z[:, sigma > sigma.median()], z[:, sigma < sigma.median()]):
        assert float(part.std()) == pytest.approx(1, abs=0.02)


def test_stuck_cells_sit_at_the_ends_of_the_range(layer):
    model = alone(layer, stuck_fraction=0.2, stuck_on_share=0.25, repair="none")
    (faults,) = programmed(model, Chip()).faults
    assert float((faults == STUCK_ON).double().mean()) == pytest.approx(0.05, abs=0.01)
    assert float((faults == STUCK_OFF).double().mean()) == pytest.approx(0.15, abs=0.02)
    g = target_conductance(layer.weight).masked_fill(faults == STUCK_ON, G_MAX).masked_fill(faults == STUCK_OFF, G_MIN)
    assert_close(held(model)[0], weights_of(g, layer.weight))


def test_other_settings_do_not_move_a_chips_faults(layer):
    few = programmed(alone(layer, stuck_fraction=0.05), Chip(3)).faults
    more = programmed(alone(layer, stuck_fraction=0.2, write_sigma=0.1, repair="remap"), Chip(3)).faults
    assert torch.equal(more[few != 0], few[few != 0])


@pytest.mark.parametrize("ohms", [(2, 0), (0, 20), (2, 20)])
def test_wires_are_solved_for_the_whole_tile(layer, ohms):
    wires = {"r_line_ohm": ohms[0], "r_source_ohm": ohms[1]}
    effective = effective_conductance(target_conductance(layer.weight), **wires)
    assert_close(held(alone(layer, **wires))[0], weights_of(effective, layer.weight))


def test_neighbours_and_unused_cells_load_the_wires():
    first, second = (nn.Linear(*shape, bias=False).double() for shape in ((6, 3), (3, 2)))
    model = alone(nn.Sequential(first, second), r_line_ohm=30, r_source_ohm=100)
    g = torch.full((64, 64), G_MIN, dtype=torch.float64)
    g[:6, :6], g[:3, 6:10] = target_conductance(first.weight), target_conductance(second.weight)
    effective, x = effective_conductance(g, r_line_ohm=30, r_source_ohm=100), torch.randn(4, 6, dtype=torch.float64)
    assert_close(
        model(x), x @ weights_of(effective[:6, :6], first.weight) @ weights_of(effective[:3, 6:10], second.weight)
    )


def test_range_variation_is_one_gain_per_tile(layer):
    gains = held(alone(layer, range_variation=0.2), 200) / layer.weight.T
    assert gains.std(dim=(1, 2)).max() < 1e-9
    widest = (G_MAX / 0.8 - G_MIN / 1.2) / (G_MAX - G_MIN)
    assert 1 <= gains.min() < 1.02
    assert widest - 0.03 < gains.max() <= widest
