"""The candidates of Algorithm 1 in Li et al. 2022, with the tile size and the converters' bits free too."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from hwtrain.errors import UserError, check_integer, check_keys
from hwtrain.training.abilities import Design

_LOWEST = {"tile_sizes": 4, "first_kernels": 1, "blocks": 1, "converter_bits": 1}
_BIAS_ROWS = 2  # the paper's kernels leave a row of the tile for each one's bias


def designs(search: Mapping[str, Any], length: int, seed: int) -> Iterator[Design]:
    """Yield designs for inputs of this length: the first of every choice, and then all others in a random order."""
    check_keys("search", search, ["candidates", "max_tiles", "hidden", *_LOWEST])
    check_integer("search.candidates", search["candidates"], 1)
    choices = {key: _listed(search[key]) for key in (*_LOWEST, "hidden") if search[key] is not None}
    for key, lowest in _LOWEST.items():
        for choice in choices.get(key, ()) if key == "first_kernels" else choices.get(key) or [None]:
            check_integer(f"search.{key}", choice, lowest)
    groups = []  # so that a tile with many kernel sizes is drawn no more often than one with few
    for size, blocks, hidden, bits in product(
        *(choices.get(key, [[]]) for key in ("tile_sizes", "blocks", "hidden", "converter_bits"))
    ):
        total = size - _BIAS_ROWS
        hardware = {"tile_rows": size, "tile_columns": size, "dac_bits": bits, "adc_bits": bits}
        firsts = choices.get("first_kernels") or [size // 2, total // 2, *range(size // 2 + 1, total)]
        rest = {"model.filters": size // 2, "model.blocks": blocks, "model.hidden": _listed(hidden)}
        rest |= {f"hardware.{key}": value for key, value in hardware.items()}
        kernels = [[first, total - first] for first in dict.fromkeys(firsts) if first < total]
        groups.append([{"model.kernel_sizes": sizes, **rest} for sizes in kernels if max(sizes) < length])
    if not (groups := [group for group in groups if group]):
        raise UserError(f"no kernels that fill a tile's rows fit inputs of {length}. Add smaller search.tile_sizes.")
    yield groups[0].pop(0)
    generator = np.random.default_rng(seed)
    while groups := [group for group in groups if group]:
        for index in generator.permutation(len(groups)):
            yield groups[index].pop(generator.integers(len(groups[index])))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
