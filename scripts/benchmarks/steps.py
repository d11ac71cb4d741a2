"""Training steps of real networks against aihwkit-lightning's, in time and in memory."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from hwtrain.models.parallel_cnn.network import ParallelNetwork
from measuring import DEVICE, Row, device_peak_gb, medians_ms, row, threads
from torch import nn

from hwtrain.crossbar import CrossbarHardware, convert

sys.path.append(str(Path(__file__).parents[1] / "tables"))
from resnet import ResNet20

OURS, PEER = "hwtrain", "aihwkit-lightning"
DEFAULT_CHIP = CrossbarHardware()


class Case(NamedTuple):
    name: str
    network: Callable[[], nn.Module]
    batch_shape: tuple[int, ...]
    at_most: float  # our time over the peer's, on a CPU
    hardware: CrossbarHardware = DEFAULT_CHIP
    threads: int = 1
    turns: int = 3
    calls: int = 2  # in each turn


def dense(width: int = 768) -> nn.Module:
    hidden = 4 * width
    return nn.Sequential(nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, width), nn.ReLU(), nn.Linear(width, 10))


CASES = (
    Case("ResNet-20", ResNet20, (32, 3, 32, 32), 0.35),
    Case("ResNet-20, read noise", ResNet20, (32, 3, 32, 32), 0.7, replace(DEFAULT_CHIP, read_noise=0.01)),
    Case("dense, no wires", dense, (256, 768), 1.5, replace(DEFAULT_CHIP, r_line_ohm=0, r_source_ohm=0)),
    Case("dense, exact wires", dense, (256, 768), 5),
    Case("the paper's CNN", ParallelNetwork, (128, 1, 64), 0.5, threads=2, turns=20, calls=16),
)
_DENSE, _FOUR_TIMES = CASES[3], Case("four times the weights", lambda: dense(2 * 768), (256, 2 * 768), 5)
_IDLE = Case("the libraries alone", lambda: dense(16), (256, 16), 0)
_WARM_UP_STEPS = 5  # converters update their ranges on each of the first four batches


def training_step(case: Case, library: str, device: torch.device = DEVICE) -> Callable[[], None]:
    """Return a step of Adam on one synthetic batch."""
    network = case.network().to(device)
    x, labels = torch.randn(case.batch_shape, device=device), torch.randint(2, case.batch_shape[:1], device=device)
    if library == OURS:
        model = convert(network, case.hardware)
        optimiser = torch.optim.Adam(model.parameters())
    else:
        model, optimiser = _with_peer(network)

    def step() -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(x), labels).backward()
        optimiser.step()

    return step


def _with_peer(network: nn.Module) -> tuple[nn.Module, torch.optim.Optimizer]:
    from aihwkit_lightning.nn.conversion import convert_to_analog
    from aihwkit_lightning.optim import AnalogOptimizer
    from aihwkit_lightning.simulator import configs

    chip = configs.TorchInferenceRPUConfig()
    chip.mapping.max_input_size = 64
    chip.forward.inp_res = chip.forward.out_res = 2**6 - 2
    chip.forward.out_bound = 12
    chip.pre_post.input_range.enable, chip.pre_post.input_range.init_from_data = True, 1
    chip.modifier.noise_type, chip.modifier.std_dev = configs.WeightNoiseInjectionType.ADD_NORMAL, 0.05
    model = convert_to_analog(network, chip)
    return model, AnalogOptimizer(torch.optim.Adam, model.analog_layers, model.parameters())


def _warm_step(case: Case, library: str) -> Callable[[], None]:
    step = training_step(case, library)
    for _ in range(_WARM_UP_STEPS if library == OURS else 1):
        step()
    return step


@cache
def _peak_gb(name: str, library: str) -> float:
    return device_peak_gb(__file__, name, library)


def _added_gb(case: Case, library: str) -> float:
    """Return the memory that a network's first two steps take, weights and optimiser included."""
    return _peak_gb(case.name, library) - _peak_gb(_IDLE.name, library)


def peer_rows() -> Iterator[Row]:
    for case in CASES:
        with threads(case.threads):
            ours, theirs = medians_ms(
                case.turns, *((_warm_step(case, library), case.calls) for library in (OURS, PEER))
            )
        detail = f"{ours:.1f} / {theirs:.1f} ms, {_added_gb(case, OURS):.2f} / {_added_gb(case, PEER):.2f} GB"
        yield row(f"{case.name}: ours / {PEER}", ours / theirs, detail, at_most=case.at_most)


def growth_rows() -> Iterator[Row]:
    with threads(1):
        large, small = medians_ms(2, *((_warm_step(case, OURS), case.calls) for case in (_FOUR_TIMES, _DENSE)))
    yield row("dense: time at 4 x weights", large / small, f"{large:.0f} / {small:.0f} ms", at_most=_FOUR_TIMES.at_most)
    large, small = _added_gb(_FOUR_TIMES, OURS), _added_gb(_DENSE, OURS)
    yield row(
        "dense: memory at 4 x weights", large / small, f"{large:.2f} / {small:.2f} GB", at_most=_FOUR_TIMES.at_most
    )


MEASUREMENTS = (peer_rows, growth_rows)

if __name__ == "__main__":
    (chosen,) = (case for case in (*CASES, _FOUR_TIMES, _IDLE) if case.name == sys.argv[1])
    with threads(chosen.threads):
        one_step = training_step(chosen, sys.argv[2])
        one_step()
        one_step()
