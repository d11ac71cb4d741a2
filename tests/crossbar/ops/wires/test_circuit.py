"""Cells that are not ohmic, and bit-serial inputs, against independent solves."""

import subprocess

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from torch import nn
from torch.testing import assert_close

from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.crossbar import Chip, CrossbarHardware, calibrate, convert, effective_conductance, tile_currents, tiles
from hwtrain.crossbar.export import exported
from hwtrain.crossbar.netlist import netlist
from hwtrain.crossbar.ops.wires.dispatch import Wires
from hwtrain.errors import UserError

TILES = {"default": ((64, 64), 2.0, 20.0, 0.3), "resistive": ((9, 6), 800.0, 2000.0, 0.15)}
NAMES = [pytest.param("default", marks=pytest.mark.slow), "resistive"]


def tile(shape, reads=2):
    g = 1e-5 + 9e-5 * torch.rand(shape, dtype=torch.float64)
    return g, 0.6 * torch.rand(reads, shape[0], dtype=torch.float64) - 0.25


def nodal(g, v, line_ohm, source_ohm, scale_v):
    """Newton's method on Kirchhoff's current law, with a voltage for every node of every wire."""
    g, v, (rows, columns) = g.numpy().ravel(), v.numpy(), g.shape

    def ladder(length, end):
        steps = sparse.diags([-1.0, 1.0], [0, 1], (length - 1, length))
        return steps.T @ steps / line_ohm + sparse.diags(1.0 * (np.arange(length) == end)) / source_ohm

    wires = sparse.block_diag(
        [sparse.kron(sparse.eye(rows), ladder(columns, 0)), sparse.kron(ladder(rows, rows - 1), sparse.eye(columns))]
    )
    across, nodes_v, fed_a = (
        sparse.hstack([sparse.eye(g.size), -sparse.eye(g.size)]),
        np.zeros(2 * g.size),
        np.zeros(2 * g.size),
    )
    fed_a[: g.size : columns] = v / source_ohm
    for _ in range(12):
        cells = across @ nodes_v / scale_v
        residual_a = wires @ nodes_v + across.T @ (g * scale_v * np.sinh(cells)) - fed_a
        nodes_v -= spsolve((wires + across.T @ sparse.diags(g * np.cosh(cells)) @ across).tocsc(), residual_a)
    return torch.from_numpy(nodes_v[-columns:] / source_ohm)


def simulated(ngspice, path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    output = subprocess.run([ngspice, "-b", path], capture_output=True, text=True, check=True).stdout
    return [float(line.split("=")[1]) for line in output.splitlines() if line.startswith("i(vs")]


@pytest.mark.parametrize("name", NAMES)
def test_currents_equal_a_nodal_solve_and_gradients_equal_differences(name):
    shape, line_ohm, source_ohm, scale_v = TILES[name]
    g, v = tile(shape)
    direction = torch.randn(2, shape[1], dtype=torch.float64)

    def currents(g, v, scale_v=scale_v):
        return tile_currents(g, v, r_line_ohm=line_ohm, r_source_ohm=source_ohm, iv_scale_v=scale_v)

    assert_close(currents(g, v)[0], nodal(g, v[0], line_ohm, source_ohm, scale_v), rtol=1e-7, atol=1e-14)
    gradients = torch.autograd.grad((currents(g.requires_grad_(), v.requires_grad_()) * direction).sum(), (g, v))
    for gradient, (on_g, on_v) in zip(gradients, ((1e-8, 0), (0, 1e-4)), strict=True):
        step_g, step_v = on_g * torch.randn_like(g), on_v * torch.randn_like(v)
        change = ((currents(g + step_g, v + step_v) - currents(g - step_g, v - step_v)) * direction).sum() / 2
        assert_close((gradient * (step_g if on_g else step_v)).sum(), change, rtol=1e-4, atol=0)
    ohmic = v @ effective_conductance(g, r_line_ohm=line_ohm, r_source_ohm=source_ohm)
    assert_close([currents(g, v, 1e4), currents(g, v, None)], [ohmic] * 2, rtol=1e-6, atol=1e-13)
    assert (currents(g, v) - ohmic).norm() > 0.005 * ohmic.norm()


@pytest.mark.parametrize("name", NAMES)
def test_a_large_resistive_tile_or_a_small_one_equals_ngspice(name, ngspice, tmp_path):
    shape, line_ohm, source_ohm, scale_v = TILES[name]
    g, v = tile(shape, 1)
    text = netlist("tile", g, Wires.of(line_ohm, source_ohm, None, None), v[0].abs(), scale_v)
    (currents,) = tile_currents(g, v.abs(), r_line_ohm=line_ohm, r_source_ohm=source_ohm, iv_scale_v=scale_v)
    assert currents.tolist() == pytest.approx(simulated(ngspice, tmp_path / "tile.cir", text), rel=1e-6, abs=0)


def test_steep_cells_open_cells_and_tiles_with_no_solution():
    (g, v), wires = tile((9, 6)), {"r_line_ohm": 50.0, "r_source_ohm": 50.0}
    g[::2, ::3] = 0
    both = tile_currents(torch.stack([g, 2 * g]), v, iv_scale_v=0.005, **wires)
    assert_close(both[1], tile_currents(2 * g, v, iv_scale_v=0.005, **wires))
    assert_close(tile_currents(g, v, r_line_ohm=0, r_source_ohm=0, iv_scale_v=0.1), 0.1 * (v / 0.1).sinh() @ g)
    with pytest.raises(UserError, match="did not converge"):
        tile_currents(g, v, r_line_ohm=0, r_source_ohm=0, iv_scale_v=1e-5)


@pytest.mark.parametrize("inputs", ["analog", "bit_serial"])
def test_a_layer_reads_its_tile_as_the_circuit_does(inputs):
    settings = {"tile_rows": 6, "tile_columns": 4, "r_line_ohm": 100.0, "r_source_ohm": 200.0, "dac_bits": 3}
    layer = nn.Linear(4, 2, bias=False).double()
    analog = convert(layer, CrossbarHardware.ideal(**settings, iv_scale_v=0.2, inputs=inputs)).eval()
    calibrate(analog, torch.tensor([[-3.0] * 4], dtype=torch.float64))
    codes, ((_, g, *_),) = torch.tensor([3.0, -2, 0, 1, 0, 0], dtype=torch.float64), tiles(analog)
    currents = nodal(g, 0.1 * codes, 100, 200, 0.2)
    if inputs == "bit_serial":
        planes = [codes.sign() * (codes.abs() // 2**bit % 2) for bit in range(2)]
        currents = sum(2**k / 3 * nodal(g * on.abs()[:, None], 0.3 * on, 100, 200, 0.2) for k, on in enumerate(planes))
    expected = (currents[::2] - currents[1::2]) / (0.1 * 9e-5) * layer.weight.abs().max()
    assert_close(analog(codes[:4]), expected)


@pytest.mark.parametrize("settings", [{"iv_scale_v": 1e5}, {"inputs": "bit_serial"}])
@pytest.mark.parametrize("line_ohm", [0, 1e-6])
def test_in_the_limit_they_are_the_ohmic_chip_with_its_gradients(settings, line_ohm):
    model, x = nn.Conv1d(4, 6, 3, groups=2).double(), torch.randn(3, 4, 5, dtype=torch.float64, requires_grad=True)
    shared = {"tile_rows": 4, "tile_columns": 4, "dac_bits": 5, "weight_bits": 5, "slices": 2, "r_line_ohm": line_ohm}
    shared |= {"stuck_fraction": 0.1, "repair": "remap"}
    results = []
    for hardware in (CrossbarHardware.ideal(**shared), CrossbarHardware.ideal(**shared, **settings)):
        calibrate(analog := convert(model, hardware).eval(), x)
        results.append((y := analog(x), torch.autograd.grad(y.square().sum(), [x, *analog.parameters()])))
    assert_close(*results, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("inputs", ["analog", "bit_serial"])
def test_the_exported_netlist_has_the_same_cells(inputs, ngspice, tmp_path):
    analog = convert(nn.Linear(6, 3), CrossbarHardware(tile_rows=8, tile_columns=8, iv_scale_v=0.2, inputs=inputs))
    calibrate(analog, x := torch.randn(64, 6))
    assert (analog.eval()(x) - analog.digital(x)).norm() < 0.5 * analog.digital(x).norm()
    files, manifest = exported(analog, Chip(), "spice")
    assert b"sinh" in files["tile-0.cir"]
    currents = simulated(ngspice, tmp_path / "tile.cir", files["tile-0.cir"])
    assert manifest["tiles"][0]["columns_a"] == pytest.approx(currents, rel=1e-6, abs=0)


def test_bit_serial_inputs_cost_a_read_for_each_bit():
    costs, layer, x = {}, nn.Linear(8, 4), torch.rand(4, 8)
    for inputs in ("analog", "bit_serial"):
        calibrate(analog := convert(layer, CrossbarHardware(inputs=inputs)), x)
        costs[inputs] = {part.name: part for part in crossbar_cost(analog, x[:1]).components}
    assert costs["bit_serial"]["ADC"].full_energy_j == pytest.approx(6 * costs["analog"]["ADC"].full_energy_j)
    assert costs["bit_serial"]["DAC"].area_mm2 < costs["analog"]["DAC"].area_mm2
