"""Each device's compiled scan against its plain torch reference, forward and backward."""

from collections.abc import Callable

import torch
from measuring import DEVICE, Row, device_peak_gb, medians_ms, row

from hwtrain.reservoir import ChargeTrap, Chip, RramDevice
from hwtrain.scans import in_plain_torch

DEVICES, STEPS = 512, 2000
SCANS = {
    "charge trap": lambda x: ChargeTrap().to(DEVICE)(-7 + 2 * x, 5e-4, chip=Chip())[0],
    "RRAM": lambda x: RramDevice().to(DEVICE)(2 * x, chip=Chip())[0],
}


def both_ways(name: str, steps: int) -> Callable[[], object]:
    x = torch.randn(DEVICES, steps, device=DEVICE, requires_grad=True)
    return lambda: torch.autograd.grad(SCANS[name](x).sum(), x)


def device_rows() -> list[Row]:
    rows = []
    for name in SCANS:
        usual = both_ways(name, STEPS)
        ours, plain = medians_ms(2, (usual, 9), (in_plain_torch()(usual), 1))
        rows.append(row(f"{name} scan: plain torch / ours", plain / ours, f"{plain:.0f} / {ours:.1f} ms", at_least=20))
        # Both lengths are too large for the processor's caches, so they are comparable.
        short, long = medians_ms(2, (both_ways(name, 10 * STEPS), 2), (both_ways(name, 40 * STEPS), 1))
        rows.append(row(f"{name} scan: time at 4 x length", long / short, f"{long:.0f} / {short:.0f} ms", at_most=5))
        idle, short, long = (device_peak_gb(__file__, name, steps) for steps in (1, 10 * STEPS, 40 * STEPS))
        detail = f"{long - idle:.2f} / {short - idle:.2f} GB"
        rows.append(row(f"{name} scan: memory at 4 x length", (long - idle) / (short - idle), detail, at_most=5))
    return rows


MEASUREMENTS = (device_rows,)

if __name__ == "__main__":
    import sys

    both_ways(sys.argv[1], int(sys.argv[2]))()
