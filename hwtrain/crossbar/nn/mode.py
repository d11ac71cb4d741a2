"""How the layers of a converted model run: on which chip, or digitally."""

from collections.abc import Mapping
from dataclasses import dataclass

from hwtrain.chips import Chip
from hwtrain.crossbar.ops.noise.read_noise import ReadCount


@dataclass(frozen=True)
class Mode:
    """The temporary settings of an `Array`. `in_mode` replaces them inside a `with` block.

    Attributes:
        bypassed: Whether the layers run their digital originals.
        dry_run: Whether a DAC that drives a bias row and has no range yet takes one from the layer's input.
        chip: The chip to run on. With None, training draws a fresh one for each pass, and evaluation keeps one.
        rewrites: Whether each pass draws new write errors for that chip.
        read_counts: Each layer's stream of read noise, by name. With None, each call starts a random stream.
    """

    bypassed: bool = False
    dry_run: bool = False
    chip: Chip | None = None
    rewrites: bool = False
    read_counts: Mapping[str, ReadCount] | None = None
