"""One chip of the CNN through MemTorch's layers, and through ours."""

import time

import torch
from crossbars import EVALUATION_BATCH, evaluation_case
from measuring import Row, medians_ms, row

from hwtrain.crossbar import Chip, run_on_chips
from hwtrain.memtorch_backend import load, on_memtorch


@torch.no_grad()
def memtorch_rows() -> list[Row]:
    """Both program the chip, solve its wires and run the windows, on the CPU that MemTorch is built for."""
    _, converted, x = evaluation_case(torch.device("cpu"))
    load()
    (ours_ms,) = medians_ms(3, (lambda: run_on_chips(converted, x, 1, batch_size=EVALUATION_BATCH), 5))
    start = time.perf_counter()
    theirs = on_memtorch(converted, Chip(), x[:16])
    for batch in x.split(EVALUATION_BATCH):
        theirs(batch)
    theirs_ms = 1e3 * (time.perf_counter() - start)
    return [row("one chip: MemTorch / ours", theirs_ms / ours_ms, f"{theirs_ms:.0f} / {ours_ms:.1f} ms", at_least=100)]


MEASUREMENTS = (memtorch_rows,)
