"""Training in several processes. Each takes its share of every batch, on chips of its own."""

import os
import sys
import zlib
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast
from unittest.mock import patch

import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from torch import Tensor, distributed

from hwtrain.chips import derive_seed

_PORTS = range(15_000, 25_000)  # those that Lightning uses under Slurm


@dataclass(frozen=True)
class Process:
    """One of the processes that train together. The first owns the run folder and the log, and scores alone."""

    rank: int = 0
    count: int = 1
    address: str = ""  # at which the processes meet


def launched_process() -> Process | None:
    """Return this process if srun or torchrun started it beside others, and otherwise None."""
    if not TorchElasticEnvironment.detect():
        return _slurm_task()
    cluster = TorchElasticEnvironment()
    if cluster.world_size() < 2:
        return None
    return Process(cluster.global_rank(), cluster.world_size(), f"tcp://{cluster.main_address}:{cluster.main_port}")


def _slurm_task() -> Process | None:
    """Only srun sets the size of a step. Lightning goes by the job's name instead, and needs --ntasks-per-node."""
    slurm = {name.removeprefix("SLURM_"): value for name, value in os.environ.items() if name.startswith("SLURM_")}
    in_shell = "PTY_PORT" in slurm and any(map(os.isatty, (0, 1, 2)))  # srun --pty gives one task the terminal
    if (count := int(slurm.get("STEP_NUM_TASKS", 1))) < 2 or in_shell:
        return None
    nodes = slurm.get("STEP_NODELIST") or slurm.get("NODELIST") or slurm.get("JOB_NODELIST") or "127.0.0.1"
    host = os.environ.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(nodes)
    step = zlib.crc32(f"{slurm.get('JOB_ID')}.{slurm.get('STEP_ID')}".encode())  # steps can share a node
    port = os.environ.get("MASTER_PORT") or _PORTS[step % len(_PORTS)]
    return Process(int(slurm["PROCID"]), count, f"tcp://{host}:{port}")


class Started(LightningEnvironment):
    """An environment that tells Lightning that the processes are there. Its own would run the whole command again."""

    def __init__(self, rank: int, on_each_node: int) -> None:
        super().__init__()
        self._node, self._local = divmod(rank, on_each_node)

    @property
    def creates_processes_externally(self) -> bool:
        """Whether the processes are started outside Lightning, which they always are."""
        return True

    def node_rank(self) -> int:
        """Return the number of this process's machine."""
        return self._node

    def local_rank(self) -> int:
        """Return the number of this process on its machine."""
        return self._local

    def teardown(self) -> None:
        """Leave the launcher's variables in place, since the next stage needs them too."""


@contextmanager
def joined(process: Process, device: torch.device) -> Iterator[None]:
    """Join the other processes for the length of the block. After it, metrics count this process's windows alone."""
    local = process.address.startswith("file:")
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # Processes on one machine have no need to listen on its network.
    loopback = {"GLOO_SOCKET_IFNAME": "lo"} if local and sys.platform == "linux" else {}
    with patch.dict(os.environ, loopback | dict(os.environ)):
        backend = "nccl" if device.type == "cuda" else "gloo"
        distributed.init_process_group(backend, process.address, world_size=process.count, rank=process.rank)
    try:
        yield
    finally:
        distributed.destroy_process_group()


def from_first(value: Any) -> Any:
    """Return, in every process, the value that the first one gives."""
    box = [value]
    if distributed.is_initialized():
        distributed.broadcast_object_list(box)
    return box[0]


@dataclass(frozen=True)
class Shares:
    """This process's share of each batch. All draw the same batches, and their other random numbers differ."""

    batches: Iterable[tuple[Tensor, ...]]
    process: Process

    def __len__(self) -> int:
        return len(cast(Sized, self.batches))

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        rank, count, common = self.process.rank, self.process.count, torch.get_rng_state()
        torch.manual_seed(derive_seed(torch.initial_seed(), "process", rank))
        batches = iter(self.batches)
        for _ in range(len(self)):
            with torch.random.fork_rng([]):
                torch.set_rng_state(common)
                batch, common = next(batches), torch.get_rng_state()
            share = torch.arange(rank, max(len(batch[0]), count), count) % len(batch[0])  # no share may be empty
            yield tuple(tensor[share] for tensor in batch)
