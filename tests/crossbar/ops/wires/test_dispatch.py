import subprocess

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu
from torch.testing import assert_close

from hwtrain.crossbar import effective_conductance
from hwtrain.crossbar.ops.wires.dispatch import Wires, solve
from hwtrain.crossbar.ops.wires.reference import torch_sweep
from hwtrain.errors import UserError


def tile(*shape):
    return 1e-5 + 9e-5 * torch.rand(*shape, dtype=torch.float64)


def resistors(g, r_row, r_column):
    """(node, node, siemens) of a tile. Row wires have the nodes below g.size, and column wires the others."""
    on_row = np.arange(g.size).reshape(g.shape)
    on_column = on_row + g.size
    parts = [
        (on_row, on_column, g),
        (on_row[:, :-1], on_row[:, 1:], np.full_like(g[:, 1:], 1 / r_row)),
        (on_column[:-1], on_column[1:], np.full_like(g[1:], 1 / r_column)),
    ]
    return [np.concatenate([part[k].ravel() for part in parts]) for k in range(3)], on_row[:, 0], on_column[-1]


def nodal_currents(g, v, r_row, r_source, r_column, r_sense):
    (a, b, siemens), driven, sensed = resistors(g.numpy(), r_row, r_column)
    nodes = 2 * g.numel()
    between = sparse.coo_array((siemens, (a, b)), shape=(nodes, nodes))
    between = between + between.T
    diagonal, injected = between.sum(axis=1), np.zeros((nodes, len(v)))
    diagonal[driven] += 1 / r_source
    diagonal[sensed] += 1 / r_sense
    injected[driven] = v.numpy().T / r_source
    potentials = splu((sparse.diags_array(diagonal) - between).tocsc(), permc_spec="MMD_AT_PLUS_A").solve(injected)
    return torch.from_numpy(potentials[sensed].T / r_sense)


@pytest.mark.parametrize("shape", [(64, 64), (37, 5), (6, 50), (1, 9), (9, 1), (1, 1)])
@pytest.mark.parametrize("ohms", [(2, 20, 2, 20), (50, 3, 7, 100)])
def test_currents_equal_a_sparse_nodal_solve(shape, ohms):
    g, v = tile(*shape), 0.3 * torch.rand(3, shape[0], dtype=torch.float64)
    names = ("r_line_ohm", "r_source_ohm", "r_column_ohm", "r_sense_ohm")
    effective = effective_conductance(g, **dict(zip(names, ohms, strict=True)))
    assert_close(v @ effective, nodal_currents(g, v, *ohms), rtol=1e-9, atol=0)


@pytest.mark.slow
def test_a_large_resistive_tile_stays_exact():
    g, v = tile(512, 512), torch.rand(1, 512, dtype=torch.float64)
    effective = effective_conductance(g, r_line_ohm=50, r_source_ohm=20)
    assert_close(v @ effective, nodal_currents(g, v, 50, 20, 50, 20), rtol=1e-6, atol=0)


@pytest.mark.parametrize("shape", [(32, 32), (24, 7), (5, 40)])
def test_currents_equal_ngspice(shape, ngspice, tmp_path):
    g, v = tile(*shape), 0.3 * torch.rand(shape[0], dtype=torch.float64)
    (a, b, siemens), driven, sensed = resistors(g.numpy(), 2, 2)
    lines = ["tile"] + [f"R{k} n{a[k]} n{b[k]} {1 / siemens[k]:.17g}" for k in range(len(a))]
    for row, node in enumerate(driven):
        lines += [f"Vd{row} d{row} 0 {v[row]:.17g}", f"Rd{row} d{row} n{node} 20"]
    for column, node in enumerate(sensed):
        lines += [f"Vs{column} s{column} 0 0", f"Rs{column} s{column} n{node} 20"]
    lines += [".control", "set numdgt=14", "op", *(f"print i(Vs{k})" for k in range(shape[1])), "quit", ".endc", ".end"]
    (tmp_path / "tile.cir").write_text("\n".join(lines))
    output = subprocess.run([ngspice, "-b", tmp_path / "tile.cir"], capture_output=True, text=True, check=True).stdout
    currents = [float(line.split("=")[1]) for line in output.splitlines() if line.startswith("i(vs")]
    assert_close(v @ effective_conductance(g, r_line_ohm=2, r_source_ohm=20), v.new_tensor(currents), rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("shape", "line_ohm", "source_ohm"),
    [((64, 64), 2, 20), ((64, 64), 75, 0), ((64, 64), 0, 2400), ((256, 16), 4, 50), ((16, 16), 0, 1e7)],
)
def test_float32_keeps_five_digits_whatever_the_wires(shape, line_ohm, source_ohm):
    g, direction, results = tile(2, *shape).float(), torch.randn(2, *shape), []
    for leaf in (g.clone().requires_grad_(), g.double().requires_grad_()):
        effective = solve(leaf, Wires.of(line_ohm, source_ohm, None, None), 1e-4)
        results.append([effective.detach(), *torch.autograd.grad(effective, leaf, direction.to(leaf))])
    for single, double in zip(*results, strict=True):
        assert single.dtype == torch.float32
        assert (single - double).abs().max() < 1e-5 * double.abs().max()


def test_second_derivatives():
    def effective(g_100us):
        return 1e4 * effective_conductance(1e-4 * g_100us, r_line_ohm=300, r_source_ohm=900)

    assert torch.autograd.gradgradcheck(effective, (1e4 * tile(3, 2)).requires_grad_())


def test_perfect_wires_change_nothing():
    g = tile(2, 5, 7)
    assert torch.equal(effective_conductance(g, r_line_ohm=0, r_source_ohm=0), g)


def test_without_line_resistance_a_row_is_a_divider():
    g = tile(4, 9)
    effective = effective_conductance(g, r_line_ohm=0, r_source_ohm=500, r_sense_ohm=0)
    assert_close(effective, g / (1 + 500 * g.sum(dim=1, keepdim=True)), rtol=1e-12, atol=0)


def test_among_open_cells_one_cell_is_a_series_circuit():
    g = torch.zeros(6, 8, dtype=torch.float64)
    g[2, 5] = 1e-4
    expected = torch.zeros_like(g)
    expected[2, 5] = 1 / (1e4 + 2 * 20 + (5 + 3) * 7)
    assert_close(effective_conductance(g, r_line_ohm=7, r_source_ohm=20), expected, rtol=1e-12, atol=1e-20)


@pytest.mark.parametrize("ohms", [(0.2, 0.5), (0, 0.5), (0.3, 0), (30, 1)])  # the last is solved in segments
def test_gradients(ohms):
    g = (0.1 + torch.rand(2, 5, 3, dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(lambda g: effective_conductance(g, r_line_ohm=ohms[0], r_source_ohm=ohms[1]), g)


@given(
    rows=st.integers(1, 40),
    columns=st.integers(1, 40),
    ohms=st.tuples(*[st.sampled_from([0.0, 2.0, 50.0, 2000.0])] * 4),
    open_share=st.sampled_from([0, 0.5, 1]),
)
def test_kernel_equals_its_reference(rows, columns, ohms, open_share):
    g = (tile(2, rows, columns) * (torch.rand(2, rows, columns) >= open_share)).requires_grad_()
    direction = torch.randn_like(g)
    compiled, plain = solve(g, Wires(*ohms), 1e-4), solve(g, Wires(*ohms), 1e-4, torch_sweep)
    assert_close(compiled, plain, rtol=1e-8, atol=1e-15)
    assert_close(*(torch.autograd.grad(each, g, direction)[0] for each in (compiled, plain)), rtol=1e-7, atol=1e-9)


def test_leading_dimensions_are_independent_tiles_and_the_type_is_kept():
    g = tile(2, 3, 6, 4).float()
    together = effective_conductance(g, r_line_ohm=5, r_source_ohm=20)
    assert_close(together[1, 2], effective_conductance(g[1, 2], r_line_ohm=5, r_source_ohm=20), rtol=1e-6, atol=0)
    assert together.dtype == torch.float32


@pytest.mark.parametrize(
    ("g", "r_line_ohm", "message"),
    [
        (-torch.ones(2, 2), 1, "at least 0"),
        (torch.full((2, 2), torch.nan), 1, "finite"),
        (torch.ones(3), 1, "shape"),
        (torch.ones(2, 2), -1, "r_line_ohm"),
    ],
)
def test_bad_input_is_named(g, r_line_ohm, message):
    with pytest.raises(UserError, match=message):
        effective_conductance(g, r_line_ohm=r_line_ohm, r_source_ohm=1)
