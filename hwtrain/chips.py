"""Hardware descriptions, and the chips that are drawn from them."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from hwtrain.errors import check_integer

Values = TypeVar("Values", bound=tuple[Any, ...])

MEASURED_FIELDS = ("write_table", "stuck_map")  # hardware fields that a config gives as files


class Hardware(ABC):
    """What a designer specifies. A subclass is a frozen dataclass in SI units that validates itself."""

    @abstractmethod
    def without_faults(self) -> Self:
        """The same design with every non-ideality off."""

    @property
    @abstractmethod
    def chips_differ(self) -> bool:
        """Whether anything about a chip is random."""

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """The values of each non-ideality that an ablation tries, from the tightest to the loosest."""
        return {}

    def repairs(self) -> Sequence[str]:
        """The values of the `repair` field that could change a result on this hardware."""
        return ()


@dataclass(frozen=True)
class Chip:
    """One fabricated chip. Each of its properties has its own random stream, so switching one moves no other."""

    index: int = 0
    seed: int = 0
    for_training: bool = False  # training chips come from streams that evaluation never uses

    def __post_init__(self) -> None:
        check_integer("chip index", self.index, 0)
        check_integer("seed", self.seed, 0)

    @classmethod
    def fresh(cls) -> "Chip":
        """A training chip. Like dropout, it follows `torch.manual_seed`."""
        return cls(int(torch.randint(2**62, (), device="cpu")), for_training=True)

    def stream_seed(self, name: str) -> int:
        return derive_seed(self.seed, self.index, int(self.for_training), name)

    def uniform(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        """Draws from [0, 1), the same on every device."""
        draws = np.random.default_rng(self.stream_seed(name)).random(shape, dtype=np.float32)
        return torch.from_numpy(draws).to(like)

    def normal(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        """Standard normal draws, the same on every device."""
        draws = np.random.default_rng(self.stream_seed(name)).standard_normal(shape, dtype=np.float32)
        return torch.from_numpy(draws).to(like)


class ReadNoise:
    """Standard normal draws for some chips. Each chip's go on from call to call, so pieces equal one pass."""

    def __init__(self, chips: Sequence[Chip]) -> None:
        self._generators = [np.random.default_rng(chip.stream_seed("read")) for chip in chips]

    def draw(self, like: Tensor) -> Tensor:
        """For reads of (chips, windows, ...)."""
        draws = [each.standard_normal(like.shape[1:], dtype=np.float32) for each in self._generators]
        return torch.from_numpy(np.stack(draws)).to(like)


def values_of(kind: type[Values], hardware: Hardware, like: Tensor) -> Values:
    """The fields that a named tuple shares with the hardware, as tensors of at least float32."""
    dtype, names = torch.promote_types(like.dtype, torch.float32), kind._fields  # type: ignore[attr-defined]
    return kind(*(like.new_full((), getattr(hardware, name), dtype=dtype) for name in names))


def stacked(by_chip: Sequence[Values], dimensions: int) -> Values:
    """Named tuples of tensors as one, whose tensors have the chips first and then so many dimensions."""
    fields = (
        torch.stack([each[(None,) * (dimensions - each.dim())] for each in one]) for one in zip(*by_chip, strict=True)
    )
    return type(by_chip[0])(*fields)


def derive_seed(seed: int, *path: int | str) -> int:
    """An independent 63-bit seed for each path below `seed`."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0]) >> 1


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Repeatable torch random numbers inside the block. The caller's own continue after it."""
    accelerated = device.type not in ("cpu", "meta")
    with torch.random.fork_rng([device] if accelerated else [], device_type=device.type if accelerated else "cuda"):
        torch.default_generator.manual_seed(seed)
        if accelerated:
            torch.get_device_module(device).manual_seed(seed)
        yield
