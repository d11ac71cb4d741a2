"""Training in several processes. Each takes its share of every batch, on chips of its own."""

import os
import sys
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


@dataclass(frozen=True)
class Place:
    """Of one process. The first owns the run folder and the log, and scores the models alone."""

    rank: int = 0
    count: int = 1
    address: str = ""  # at which the processes meet


def launched_place() -> Place | None:
    """If srun or torchrun started this process beside others."""
    cluster: Any = None
    if TorchElasticEnvironment.detect():
        cluster = TorchElasticEnvironment()
    elif SLURMEnvironment.detect() and int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        cluster = SLURMEnvironment()
    if cluster is None or cluster.world_size() < 2:
        return None
    return Place(cluster.global_rank(), cluster.world_size(), f"tcp://{cluster.main_address}:{cluster.main_port}")


class Started(LightningEnvironment):
    """Tells Lightning that the processes are there. Its own way to start them would run the whole command again."""

    def __init__(self, rank: int, on_each_node: int) -> None:
        super().__init__()
        self._node, self._local = divmod(rank, on_each_node)

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def node_rank(self) -> int:
        return self._node

    def local_rank(self) -> int:
        return self._local

    def teardown(self) -> None:
        """The next stage needs the launcher's variables too."""


@contextmanager
def joined(place: Place, device: torch.device) -> Iterator[None]:
    """After the block, metrics count this process's windows alone."""
    local, threads = place.address.startswith("file:"), torch.get_num_threads()
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # Processes on one machine have no need to listen on its network.
    loopback = {"GLOO_SOCKET_IFNAME": "lo"} if local and sys.platform == "linux" else {}
    with patch.dict(os.environ, loopback | dict(os.environ)):
        backend = "nccl" if device.type == "cuda" else "gloo"
        distributed.init_process_group(backend, place.address, world_size=place.count, rank=place.rank)
    try:
        torch.set_num_threads(max(1, threads // place.count) if local else threads)
        yield
    finally:
        torch.set_num_threads(threads)
        distributed.destroy_process_group()


def from_first(value: Any) -> Any:
    """What the first process gives, in all of them."""
    box = [value]
    if distributed.is_initialized():
        distributed.broadcast_object_list(box)
    return box[0]


@dataclass(frozen=True)
class Shares:
    """All processes draw the same batches. Their other random numbers, such as the chips, differ."""

    batches: Iterable[tuple[Tensor, ...]]
    place: Place

    def __len__(self) -> int:
        return len(cast(Sized, self.batches))

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        rank, count, common = self.place.rank, self.place.count, torch.get_rng_state()
        torch.manual_seed(derive_seed(torch.initial_seed(), "process", rank))
        batches = iter(self.batches)
        for _ in range(len(self)):
            with torch.random.fork_rng([]):
                torch.set_rng_state(common)
                batch, common = next(batches), torch.get_rng_state()
            own = torch.arange(rank, max(len(batch[0]), count), count) % len(batch[0])  # no share may be empty
            yield tuple(each[own] for each in batch)
