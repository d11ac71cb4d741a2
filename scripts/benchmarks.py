"""Speed as ratios to peers, timed in turns in one process with the same threads."""

import argparse
import json
import logging
import resource
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from hwtrain.models.parallel_network import ParallelNetwork
from torch import Tensor, nn

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, effective_conductance, run_on_chips

Row = dict[str, str | float | bool]

TEST_WINDOWS = 2560
EVALUATION_BATCH = 1024


def medians_ms(rounds: int, *timed: tuple[Callable[[], object], int]) -> list[float]:
    """Each function's time per call. They take turns, so that a busy machine slows them alike."""
    samples: list[list[float]] = [[] for _ in timed]
    for _ in range(rounds):
        for times, (function, calls) in zip(samples, timed, strict=True):
            function()
            for _ in range(calls):
                start = time.perf_counter()
                function()
                times.append(1e3 * (time.perf_counter() - start))
    return [statistics.median(times) for times in samples]


def row(name: str, value: float, detail: str, *, at_least: float = 0, at_most: float = 0) -> Row:
    target = f">= {at_least}" if at_least else f"<= {at_most}"
    met = value >= at_least if at_least else value <= at_most
    return {"name": name, "value": value, "target": target, "met": met, "detail": detail}


def tile_rows() -> list[Row]:
    with warnings.catch_warnings(record=True):  # it asks for a plotting library
        import badcrossbar

    g, v = 1e-5 + 9e-5 * torch.rand(64, 64, dtype=torch.float64), torch.rand(64, 64, dtype=torch.float64)

    def ours(g: Tensor = g) -> Tensor:
        return v @ effective_conductance(g, r_line_ohm=2, r_source_ohm=2)

    def theirs() -> object:
        return badcrossbar.compute(
            v.T.numpy(), 1 / g.numpy(), 2.0, node_voltages=False, all_currents=False
        ).currents.output

    np.testing.assert_allclose(ours().numpy(), theirs(), rtol=1e-9)
    leaf = g.clone().requires_grad_()
    currents = ours(leaf)

    def backward() -> object:
        return torch.autograd.grad(currents, leaf, v, retain_graph=True)

    their_ms, our_ms, backward_ms = medians_ms(10, (theirs, 2), (ours, 200), (backward, 200))
    return [
        row("tile: badcrossbar / hwtrain", their_ms / our_ms, f"{their_ms:.0f} / {our_ms:.2f} ms", at_least=150),
        row("tile: backward / forward", backward_ms / our_ms, f"{backward_ms:.2f} / {our_ms:.2f} ms", at_most=3),
    ]


def training_rows() -> list[Row]:
    from aihwkit_lightning.nn.conversion import convert_to_analog
    from aihwkit_lightning.optim import AnalogOptimizer
    from aihwkit_lightning.simulator import configs

    x, labels = torch.randn(128, 1, 64), torch.randint(2, (128,))

    def step_of(model: nn.Module, optimiser: torch.optim.Optimizer) -> Callable[[], None]:
        def step() -> None:
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(x), labels).backward()
            optimiser.step()

        return step

    peer = configs.TorchInferenceRPUConfig()
    peer.mapping.max_input_size = 64
    peer.forward.inp_res = peer.forward.out_res = 2**6 - 2
    peer.forward.out_bound = 12
    peer.pre_post.input_range.enable, peer.pre_post.input_range.init_from_data = True, 1
    peer.modifier.noise_type, peer.modifier.std_dev = configs.WeightNoiseInjectionType.ADD_NORMAL, 0.05
    theirs, ours = convert_to_analog(ParallelNetwork(), peer), convert(ParallelNetwork(), CrossbarHardware())
    their_step = step_of(theirs, AnalogOptimizer(torch.optim.Adam, theirs.analog_layers, theirs.parameters()))
    their_ms, our_ms = medians_ms(20, (their_step, 16), (step_of(ours, torch.optim.Adam(ours.parameters())), 16))
    detail = f"{our_ms:.1f} / {their_ms:.1f} ms"
    return [row("training step: hwtrain / aihwkit-lightning", our_ms / their_ms, detail, at_most=1.25)]


def evaluation_case() -> tuple[nn.Module, nn.Module, Tensor]:
    plain = ParallelNetwork().eval()
    converted = convert(plain, CrossbarHardware())
    calibrate(converted, torch.randn(512, 1, 64))
    return plain, converted, torch.randn(TEST_WINDOWS, 1, 64)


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
    peak_gb = float(subprocess.check_output([sys.executable, __file__, "--memory"]))
    return [
        row("one more chip / float forward", chip_ms / plain_ms, f"{chip_ms:.1f} / {plain_ms:.1f} ms", at_most=3),
        row("1,000 chips: peak memory (GB)", peak_gb, "the whole process", at_most=2),
    ]


@torch.no_grad()
def peak_memory_gb() -> float:
    _, converted, x = evaluation_case()
    run_on_chips(converted, x, 1000, batch_size=EVALUATION_BATCH)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    parser.add_argument("--memory", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    torch.manual_seed(0)
    if options.memory:
        print(peak_memory_gb())
        return
    print(f"CPU, {torch.get_num_threads()} threads, torch {torch.__version__}, random weights and inputs")
    rows = []
    for measure in (tile_rows, training_rows, evaluation_rows):
        for each in measure():
            verdict = "met" if each["met"] else "MISSED"
            print(f"{each['name']:44}{each['value']:8.2f}  {each['target']:9}{verdict:8}{each['detail']}", flush=True)
            rows.append(each)
    if options.json:
        options.json.write_text(json.dumps(rows, indent=2) + "\n")


if __name__ == "__main__":
    main()
