"""What the compiled CPU kernels share: how they are compiled and how many threads they take."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
import torch
from numpy.typing import NDArray

from hwtrain.kernels.sources import digest_with_imports

Array = NDArray[Any]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds let loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract"}
_HUGE_PAGES_FROM = 1 << 20  # values


def compiled(*, parallel: bool = False, inline: bool = False) -> Callable[[Kernel], Kernel]:
    """Return a decorator that compiles with numba on first use, and caches the code on disk where that is possible."""

    def decorate(function: Kernel) -> Kernel:
        options: dict[str, Any] = {"parallel": parallel, "fastmath": _FAST_MATH, "error_model": "numpy"}
        options["inline"] = "always" if inline else "never"
        # numba's cache notices a change only in the kernel's own file, not in code that is inlined from others. Its
        # files are named after the function, so a digest of the imported sources in that name covers the rest.
        function.__qualname__ += f"_{digest_with_imports(function.__module__)}"
        try:
            return cast(Kernel, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            return cast(Kernel, numba.njit(**options)(function))

    return decorate


@contextmanager
def torch_threads() -> Iterator[None]:
    """Give parallel kernels as many threads as torch has, inside the block."""
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    try:
        yield
    finally:
        # Starting numba's pool resets the thread count of the OpenMP runtime that it shares with torch.
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)


def as_arrays(*tensors: torch.Tensor) -> list[Array]:
    """Return the tensors as contiguous numpy arrays. A kernel can write only to those that were contiguous already."""
    return [tensor.contiguous().numpy(force=True) for tensor in tensors]


def fresh(shape: Sequence[int], like: torch.Tensor, zeroed: bool = False) -> torch.Tensor:
    """Return a new CPU tensor for a kernel to fill.

    A large one is allocated by numpy, which asks for huge pages and so avoids most page faults.
    """
    if math.prod(shape) < _HUGE_PAGES_FROM:
        return like.new_zeros(shape) if zeroed else like.new_empty(shape)
    return torch.from_numpy((np.zeros if zeroed else np.empty)(shape, f"float{8 * like.element_size()}"))


def has_kernels(like: torch.Tensor) -> bool:
    """Return whether a CPU kernel can replace plain torch on this tensor."""
    return like.is_cpu and like.numel() > 0 and not torch.compiler.is_compiling()
