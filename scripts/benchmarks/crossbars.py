"""Crossbars against badcrossbar and a plain float pass."""

import warnings

import numpy as np
import torch
from hwtrain.models.parallel_cnn.network import ParallelNetwork
from measuring import DEVICE, Row, device_peak_gb, medians_ms, row
from torch import Tensor, nn

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, effective_conductance, run_on_chips

TEST_WINDOWS = 2560
EVALUATION_BATCH = 1024


def tile_rows() -> list[Row]:
    with warnings.catch_warnings(record=True):  # it asks for a plotting library
        import badcrossbar

    g, v = 1e-5 + 9e-5 * torch.rand(64, 64, dtype=torch.float64), torch.rand(64, 64, dtype=torch.float64)
    their_inputs, g, v = (v.T.numpy(), 1 / g.numpy(), 2.0), g.to(DEVICE), v.to(DEVICE)  # the peer has no GPU path

    def ours(g: Tensor = g) -> Tensor:
        return v @ effective_conductance(g, r_line_ohm=2, r_source_ohm=2)

    def theirs() -> object:
        return badcrossbar.compute(*their_inputs, node_voltages=False, all_currents=False).currents.output

    np.testing.assert_allclose(ours().cpu().numpy(), theirs(), rtol=1e-9)
    leaf = g.clone().requires_grad_()
    currents = ours(leaf)

    def backward() -> object:
        return torch.autograd.grad(currents, leaf, v, retain_graph=True)

    their_ms, our_ms, backward_ms = medians_ms(10, (theirs, 2), (ours, 200), (backward, 200))
    return [
        row("tile: badcrossbar / hwtrain", their_ms / our_ms, f"{their_ms:.0f} / {our_ms:.2f} ms", at_least=150),
        row("tile: backward / forward", backward_ms / our_ms, f"{backward_ms:.2f} / {our_ms:.2f} ms", at_most=3),
    ]


def evaluation_case(device: torch.device = DEVICE) -> tuple[nn.Module, nn.Module, Tensor]:
    plain = ParallelNetwork().to(device).eval()
    converted = convert(plain, CrossbarHardware())
    calibrate(converted, torch.randn(512, 1, 64, device=device))
    return plain, converted, torch.randn(TEST_WINDOWS, 1, 64, device=device)


@torch.no_grad()
def evaluation_rows() -> list[Row]:
    plain, converted, x = evaluation_case()
    whole_ms, batched_ms, ten_chips_ms = medians_ms(
        10,
        (lambda: plain(x), 5),
        (lambda: [plain(batch) for batch in x.split(EVALUATION_BATCH)], 5),
        (lambda: run_on_chips(converted, x, 10, batch_size=EVALUATION_BATCH), 1),
    )
    plain_ms, chip_ms = min(whole_ms, batched_ms), ten_chips_ms / 10
    peak_gb = device_peak_gb(__file__)
    return [
        row("one more chip / float forward", chip_ms / plain_ms, f"{chip_ms:.1f} / {plain_ms:.1f} ms", at_most=3),
        row("1,000 chips: peak memory (GB)", peak_gb, "the whole process", at_most=2),
    ]


MEASUREMENTS = (tile_rows, evaluation_rows)

if __name__ == "__main__":
    with torch.no_grad():
        run_on_chips(*evaluation_case()[1:], 1000, batch_size=EVALUATION_BATCH)
