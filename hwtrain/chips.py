"""Hardware descriptions, the chips that are drawn from them, and the layers that run on a chip."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.errors import check_integer
from hwtrain.utils.tracers import refuse_tracing, uncompiled, untraceable

Values = TypeVar("Values", bound=tuple[Any, ...])

_INSTEAD_OF_TRACING = "Save its state dict instead, or use torch.compile for speed."


class Hardware(ABC):
    """The base class of hardware descriptions: what a designer specifies, before any chip is made.

    A subclass is a frozen dataclass in SI units that checks its fields in `__post_init__`. It holds nominal values and
    the sizes of faults. The faults themselves are drawn from a `Chip`.
    """

    @abstractmethod
    def without_faults(self) -> Self:
        """Return the same design with every non-ideality switched off."""

    @property
    @abstractmethod
    def chips_differ(self) -> bool:
        """Whether anything about a chip is random. If not, simulating one chip is enough."""

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, mildest first."""
        return {}

    def repairs(self) -> Sequence[str]:
        """Return the values of the `repair` field that could change a result on this hardware."""
        return ()

    def idle_settings(self) -> Mapping[str, str]:
        """Return the fields that are set but can have no effect, each with the cause and the remedy."""
        return {}


@dataclass(frozen=True)
class Chip:
    """One fabricated chip: the source of every random draw that sets it apart from the design.

    Each property of a chip has a named random stream of its own, so switching one fault on or off leaves the others
    unchanged. The same index and seed give the same chip in every process.

    Attributes:
        index: The chip's number, from 0.
        seed: The seed of the series of chips that this one belongs to.
        for_training: Whether this is a training chip. Those come from streams that evaluation never uses.
    """

    index: int = 0
    seed: int = 0
    for_training: bool = False

    def __post_init__(self) -> None:
        check_integer("chip index", self.index, 0)
        check_integer("seed", self.seed, 0)

    @classmethod
    def fresh(cls) -> "Chip":
        """Return a new random training chip.

        Like dropout, it follows `torch.manual_seed`, and its draws on a GPU differ from those on a CPU.
        """
        kind = _DeviceDrawnChip if cls is Chip else cls
        return kind(int(torch.randint(2**62, (), device="cpu")), for_training=True)

    def stream_seed(self, name: str) -> int:
        """Return the 63-bit seed of this chip's random stream called `name`."""
        return derive_seed(self.seed, self.index, int(self.for_training), name)

    def uniform(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        """Return this chip's uniform draws from [0, 1), which are the same at every call and on every device.

        Args:
            name: The name of the random stream. Give each property of the chip its own.
            shape: The shape of the result.
            like: A tensor whose dtype and device the result takes.
        """
        return uncompiled(self._draw)(name, shape, like, is_normal=False)

    def normal(self, name: str, shape: Sequence[int], like: Tensor) -> Tensor:
        """Return this chip's standard normal draws, which are the same at every call and on every device.

        Args:
            name: The name of the random stream. Give each property of the chip its own.
            shape: The shape of the result.
            like: A tensor whose dtype and device the result takes.
        """
        return uncompiled(self._draw)(name, shape, like, is_normal=True)

    def _draw(self, name: str, shape: Sequence[int], like: Tensor, is_normal: bool) -> Tensor:
        generator = np.random.default_rng(self.stream_seed(name))
        draw = generator.standard_normal if is_normal else generator.random
        return torch.from_numpy(draw(shape, dtype=np.float32)).to(like)


class _DeviceDrawnChip(Chip):
    """A training chip whose draws are made on the GPU, so that a training step does not wait for the host."""

    __hash__ = Chip.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chip) and astuple(self) == astuple(other)

    def _draw(self, name: str, shape: Sequence[int], like: Tensor, is_normal: bool) -> Tensor:
        if not (like.is_cuda or like.is_meta):
            return super()._draw(name, shape, like, is_normal)
        draw = torch.randn if is_normal else torch.rand
        generator = None if like.is_meta else torch.Generator(like.device).manual_seed(self.stream_seed(name))
        return draw(tuple(shape), generator=generator, dtype=torch.float32, device=like.device).to(like.dtype)


def as_chip(chip: Chip | int) -> Chip:
    """Return the chip itself or, for a number k, `Chip(k)`."""
    return chip if isinstance(chip, Chip) else Chip(chip)


def part_of(chip: Chip, part: int) -> Chip:
    """Return the chip with random streams of its own for one of its parts. Part 0 keeps the chip's."""
    return replace(chip, seed=derive_seed(chip.seed, "part", part)) if part else chip


def as_chips(chips: int | Sequence[Chip | int]) -> list[Chip]:
    """Return chips 0 to n - 1 for a number n, and otherwise the chips that are listed, or listed by number."""
    if not isinstance(chips, Sequence):
        check_integer("chips", chips, 1)
        chips = range(chips)
    return [as_chip(chip) for chip in chips]


class PhysicalLayer(nn.Module):
    """The base class of layers whose devices differ from chip to chip.

    `hwtrain.crossbar.run_on_chips` and `on_chip` choose the chip of every such layer in a model, and in a converted
    model they run on the crossbars' chip. A subclass's `forward` takes an optional `chip`, and passes it through
    `chip_in_use`.
    """

    def chip_in_use(self, chip: Chip | int | None = None) -> Chip | None:
        """Return the chip to draw from, or None for nominal devices.

        Args:
            chip: The chip that the caller gave, or its number. With None, the chip that was chosen for the model is
                returned, if there is one.
        """
        refuse_tracing(f"a {type(self).__name__}", _INSTEAD_OF_TRACING)
        return uncompiled(_chosen_for)(self) if chip is None else as_chip(chip)

    def streams(self) -> set[Hashable]:
        """Return labels for the random streams that the layer draws from. The default is its class.

        Where layers of one model have a label in common, the chosen chip gives all but the first other streams.
        """
        return {type(self)}

    def __prepare_scriptable__(self) -> None:
        raise untraceable(f"a {type(self).__name__}", _INSTEAD_OF_TRACING)


# What chooses a layer's chip, given whether the layer is in training. It is kept outside the layer, so that a copy made
# inside `on_chip` does not stay on that chip.
CHOOSERS: WeakKeyDictionary[PhysicalLayer, Callable[[bool], Chip | None]] = WeakKeyDictionary()


def _chosen_for(layer: PhysicalLayer) -> Chip | None:
    return CHOOSERS[layer](layer.training) if layer in CHOOSERS else None


class ReadNoise:
    """Read noise for some chips. Each chip's stream continues across calls, so results do not depend on batching."""

    def __init__(self, chips: Sequence[Chip]) -> None:
        self._generators = [np.random.default_rng(chip.stream_seed("read")) for chip in chips]

    def draw(self, like: Tensor) -> Tensor:
        """Return the next standard normal draws in the shape of `like`, which is (chips, windows, ...)."""
        draws = [generator.standard_normal(like.shape[1:], dtype=np.float32) for generator in self._generators]
        return torch.from_numpy(np.stack(draws)).to(like)


def mismatched(nominal: Tensor, variation: float, chip: Chip | None, name: str, copies: Sequence[int] = ()) -> Tensor:
    """Return log-normal values, as (*copies, ...), with the nominal mean and this coefficient of variation."""
    if chip is None or not variation:
        return nominal.expand((*copies, *nominal.shape))
    variance = math.log1p(variation**2)
    return nominal * (math.sqrt(variance) * chip.normal(name, (*copies, *nominal.shape), nominal) - variance / 2).exp()


def values_of(kind: type[Values], hardware: Hardware, like: Tensor) -> Values:
    """Return the named tuple `kind`, filled with the hardware's fields of those names as tensors of float32 or more."""
    dtype, names = torch.promote_types(like.dtype, torch.float32), kind._fields  # type: ignore[attr-defined]
    return kind(*(like.new_full((), getattr(hardware, name), dtype=dtype) for name in names))


def stacked(by_chip: Sequence[Values], dimensions: int) -> Values:
    """Stack each chip's named tuple of tensors into one, whose tensors have a chip axis and `dimensions` more."""
    fields = (
        torch.stack([tensor[(None,) * (dimensions - tensor.dim())] for tensor in field])
        for field in zip(*by_chip, strict=True)
    )
    return type(by_chip[0])(*fields)


def derive_seed(seed: int, *path: int | str) -> int:
    """Return an independent 63-bit seed for each path below `seed`."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0]) >> 1


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Make torch's random numbers repeatable inside the block. The caller's own sequence continues after it."""
    accelerated = device.type not in ("cpu", "meta")
    with torch.random.fork_rng([device] if accelerated else [], device_type=device.type if accelerated else "cuda"):
        torch.default_generator.manual_seed(seed)
        if accelerated:
            torch.get_device_module(device).manual_seed(seed)
        yield
