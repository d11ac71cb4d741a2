"""Data-parallel training. Each process takes its share of every batch, and simulates different chips."""

import os
import sys
import zlib
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from torch import Tensor, distributed

from hwtrain.chips import derive_seed

_PORTS = range(15_000, 25_000)  # those that Lightning uses under Slurm
_INTERFACE = "GLOO_SOCKET_IFNAME"


@dataclass(frozen=True)
class Process:
    """One process of a data-parallel training. Rank 0 writes the run folder and the log, and does the scoring."""

    rank: int = 0
    count: int = 1
    address: str = ""  # torch.distributed's rendezvous URL, or empty if the other processes are not running


def launched_process() -> Process | None:
    """Return this process if srun or torchrun started it as one of several, and otherwise None."""
    if not TorchElasticEnvironment.detect():
        return _slurm_task()
    cluster = TorchElasticEnvironment()
    if cluster.world_size() < 2:
        return None
    return Process(cluster.global_rank(), cluster.world_size(), f"tcp://{cluster.main_address}:{cluster.main_port}")


def _slurm_task() -> Process | None:
    """Return this process if it is one of several tasks of an srun step, and otherwise None.

    Only srun sets SLURM_STEP_NUM_TASKS. Lightning's own detection goes by the job's name, and needs --ntasks-per-node.
    """
    slurm = {name.removeprefix("SLURM_"): value for name, value in os.environ.items() if name.startswith("SLURM_")}
    in_shell = "PTY_PORT" in slurm and any(map(os.isatty, (0, 1, 2)))  # srun --pty gives one task the terminal
    if (count := int(slurm.get("STEP_NUM_TASKS", 1))) < 2 or in_shell:
        return None
    nodes = slurm.get("STEP_NODELIST") or slurm.get("NODELIST") or slurm.get("JOB_NODELIST") or "127.0.0.1"
    host = os.environ.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(nodes)
    step = zlib.crc32(f"{slurm.get('JOB_ID')}.{slurm.get('STEP_ID')}".encode())  # steps can share a node
    port = os.environ.get("MASTER_PORT") or _PORTS[step % len(_PORTS)]
    return Process(int(slurm["PROCID"]), count, f"tcp://{host}:{port}")


class ExternalEnvironment(LightningEnvironment):
    """A cluster environment whose processes are already running. Lightning's default would rerun the whole command."""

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
def process_group(process: Process, device: torch.device) -> Iterator[None]:
    """Join the process group for the length of the block. Outside it, metrics count only this process's windows."""
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # Processes on one machine need not listen on its network.
    on_loopback = process.address.startswith("file:") and sys.platform == "linux" and _INTERFACE not in os.environ
    if on_loopback:
        os.environ[_INTERFACE] = "lo"
    try:
        backend = "nccl" if device.type == "cuda" else "gloo"
        distributed.init_process_group(backend, process.address, world_size=process.count, rank=process.rank)
    finally:
        if on_loopback:
            del os.environ[_INTERFACE]
    try:
        yield
    finally:
        distributed.destroy_process_group()


def broadcast(value: Any) -> Any:
    """Return, in every process, the value that rank 0 gives."""
    box = [value]
    if distributed.is_initialized():
        distributed.broadcast_object_list(box)
    return box[0]


@dataclass(frozen=True)
class ShardedBatches:
    """This process's share of each batch. All processes draw the same batches, but their other random draws differ."""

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
