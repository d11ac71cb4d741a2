"""Drift, noise, published cells, slicing and the compensations."""

import math

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CellModel, Chip, CrossbarHardware, WriteTable, calibrate, convert, run_on_chips
from hwtrain.crossbar.device import cells
from hwtrain.crossbar.inference import programmed
from hwtrain.errors import UserError

ideal = CrossbarHardware.ideal


def tiles_at(siemens):
    return torch.full((10, 64, 64), siemens, dtype=torch.float64)


def held(layer, hardware):
    with torch.no_grad():
        return run_on_chips(convert(layer, hardware), torch.eye(layer.in_features), 1)[0].T


def relative_error(layer, hardware):
    return ((held(layer, hardware) - layer.weight).norm() / layer.weight.norm()).item()


def test_drift_is_a_power_law_with_an_exponent_per_cell():
    g = tiles_at(5e-5)
    aged = cells.age(g, g, ideal(age_s=1980, drift_nu=0.06, drift_nu_sigma=0.01), Chip())
    nu = -(aged / g).log() / math.log(100)
    assert (float(nu.mean()), float(nu.std())) == pytest.approx((0.06, 0.01), rel=0.02)
    later = cells.age(g, g, ideal(age_s=199_980, drift_nu=0.06, drift_nu_sigma=0.01), Chip())
    assert_close(later / g, (aged / g) ** 2)


def test_compensation_undoes_uniform_drift():
    layer, drifting = nn.Linear(30, 6, bias=False), {"age_s": 1980, "drift_nu": 0.1}
    assert_close(held(layer, ideal(**drifting)), layer.weight * 100**-0.1)
    assert_close(held(layer, ideal(**drifting, compensate_drift=True)), layer.weight)


def test_read_noise_adds_up_over_cells_and_is_fresh_at_every_read():
    layer, x = nn.Linear(2, 1, bias=False).requires_grad_(False), torch.tensor([1.0, -2.0])
    layer.weight[:] = torch.tensor([1.0, -0.5])
    y = convert(layer, ideal(read_noise=0.03)).eval()(x.expand(20_000, 2))
    g = torch.tensor([[100.0, 10.0], [10.0, 55.0]]) / 90
    assert float(y.mean()) == pytest.approx(2, abs=0.002)
    assert float(y.std()) == pytest.approx(0.03 * float((x[:, None] * g).norm()), rel=0.02)


@pytest.mark.parametrize("u", [0.2, 0.9])
def test_pcm_follows_its_published_statistics(u):
    hardware, g = ideal(cell="pcm", r_on_ohm=40e3, r_off_ohm=None, age_s=86_400), tiles_at(u * 25e-6)
    assert float(cells.write(g, hardware, Chip()).std()) == pytest.approx(
        (0.26348 + 1.9650 * u - 1.1731 * u**2) * 1e-6, rel=0.02
    )
    log_time, log_ratio = math.log(86_420 / 20), (cells.age(g, g, hardware, Chip()) / g).log()
    nu, nu_sigma = max(0.049, 0.0244 - 0.0155 * math.log(u)), max(0.008, -0.0059 - 0.0125 * math.log(u))
    flicker = 0.0088 / u**0.65 * math.sqrt(math.log(86_420 / 500e-9))
    assert float(log_ratio.mean()) == pytest.approx(-nu * log_time - flicker**2 / 2, rel=0.01)
    assert float(log_ratio.std()) == pytest.approx(math.hypot(nu_sigma * log_time, flicker), rel=0.03)


@pytest.mark.parametrize(("age_s", "sigma_us"), [(1, 2.0229), (86_400, 3.9090), (172_800, 3.9291)])
def test_wan_2022_at_half_range(age_s, sigma_us):
    written = cells.write(tiles_at(20e-6), ideal(cell="wan2022", r_on_ohm=25e3, r_off_ohm=None, age_s=age_s), Chip())
    assert (float(written.mean()), float(written.std())) == pytest.approx((20e-6, sigma_us * 1e-6), rel=0.02)


def test_a_write_table_gives_its_bias_and_spread_between_its_targets():
    target = np.repeat([1e-5, 1e-4], 5000)
    measured = target + np.random.default_rng(0).normal(np.repeat([2e-6, -4e-6], 5000), np.repeat([1e-6, 3e-6], 5000))
    hardware = CrossbarHardware(write_table=WriteTable.from_samples(target, measured))
    for g_s, bias_s, sigma_s in ((1e-5, 2e-6, 1e-6), (5.5e-5, -1e-6, 2e-6), (1e-4, -4e-6, 3e-6)):
        errors = cells.write(tiles_at(g_s), hardware, Chip()) - g_s
        assert (float(errors.mean()), float(errors.std())) == pytest.approx((bias_s, sigma_s), abs=1e-7)
    with pytest.raises(UserError, match="unit"):
        CrossbarHardware(write_table=WriteTable.from_samples(target * 1e6, measured * 1e6))


@pytest.mark.parametrize(("bits", "slices", "levels"), [(7, 2, 8), (6, 2, 8), (6, 5, 2), (9, 3, 8)])
def test_slices_hold_the_same_weights_with_fewer_levels_per_cell(bits, slices, levels):
    layer, hardware = nn.Linear(60, 20, bias=False), ideal(weight_bits=bits, slices=slices)
    assert_close(held(layer, hardware), held(layer, ideal(weight_bits=bits)))
    assert len(programmed(convert(layer, hardware), Chip()).conductance_s.unique()) == levels


def test_column_scales_keep_small_outputs():
    layer = nn.Linear(30, 2, bias=False).requires_grad_(False)
    layer.weight[1] *= 1e-3
    step = layer.weight.abs().amax(dim=1, keepdim=True) / 31
    assert not held(layer, ideal(weight_bits=6))[1].any()
    assert_close(held(layer, ideal(weight_bits=6, column_scales=True)) / step, (layer.weight / step).round())


def test_learned_ranges_recover_from_a_bad_start():
    layer, x = nn.Linear(16, 4).requires_grad_(False), torch.randn(256, 16)
    model = convert(layer, ideal(dac_bits=5, adc_bits=5, learn_ranges=True)).eval()
    calibrate(model, x / 10)
    optimiser, losses = torch.optim.Adam([model.dac.log_gain, model.adc.log_gain], lr=0.1), []
    for _ in range(60):
        optimiser.zero_grad()
        losses.append(nn.functional.mse_loss(model(x), layer(x)))
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0] / 10


def test_wire_compensation_meets_the_target():
    layer, wires = nn.Linear(64, 32, bias=False), {"r_line_ohm": 2, "r_source_ohm": 20}
    assert relative_error(layer, ideal(**wires)) > 0.15
    assert relative_error(layer, ideal(**wires, compensate_wires=True)) < 1e-3


def test_wire_compensation_stays_within_the_conductance_range():
    layer, wires = nn.Linear(64, 32, bias=False), {"r_line_ohm": 20, "r_source_ohm": 50}
    hardware = ideal(**wires, compensate_wires=True)
    g = programmed(convert(layer, hardware), Chip()).conductance_s
    assert (float(g.min()), float(g.max())) == pytest.approx((1e-5, 1e-4))
    assert relative_error(layer, hardware) < relative_error(layer, ideal(**wires))


def test_a_cell_model_of_ones_own():
    class Fading(CellModel):
        def write(self, target_s, chip):
            return target_s * (1 + chip.index)

        def age(self, written_s, age_s, chip):
            return written_s / age_s

    layer, x = nn.Linear(4, 2, bias=False), torch.randn(3, 4)
    outputs = run_on_chips(convert(layer, CrossbarHardware.ideal(cell=Fading(), age_s=4)), x, 2)
    assert_close(outputs, torch.stack([layer(x) / 4, layer(x) / 2]))
