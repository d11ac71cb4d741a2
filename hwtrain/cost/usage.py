"""A model's input to the account of the whole chip: its own circuits, and its use of the common parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

GROUPS = "Amplifiers", "Filters", "Converters", "Array or neurons", "Read-out", "Leakage"
AMPLIFIERS, FILTERS, CONVERTERS, ARRAY, READ_OUT, LEAKAGE = GROUPS
PAPER, DERIVED, ASSUMED = "paper", "derived", "assumed"
OPERATIONS_IN_A_FUNCTION = 20  # the multiply-adds that a function such as a logarithm or a division counts as


class Load(NamedTuple):
    """One row of the account: all instances of one kind of part.

    Attributes:
        group: One of Amplifiers, Filters, Converters, Array or neurons, Read-out and Leakage.
        pieces: How many of the part the chip has.
        origin: "paper" for a paper's figure, "derived" for one that is worked out from such figures, or "assumed".
        power_w: The power that they draw all the time.
        energy_j: The energy that they take for each decision, on top of that.
        figures: The keys under `cost` that the row depends on. If the user changes one, the row counts as assumed.
    """

    group: str
    name: str
    pieces: float
    origin: str
    power_w: float = 0.0
    energy_j: float = 0.0
    figures: Sequence[str] = ()


@dataclass(frozen=True)
class Usage:
    """A model's own circuits, and how much it uses of the parts whose unit figures all systems share.

    Attributes:
        loads: The rows for its own circuits.
        amplifiers: The number of channels that it reads. None is all.
        bands: The number of band-pass filters.
        conversions: The number of an ADC's conversions in a window.
        conversion_bits: Their resolution. None is `cost.chip.adc_bits`.
        operations: The number of digital multiply-adds in a decision.
        computing_s: How long its own circuits are busy with a window, after its end.
        waiting_s: Any further time before the decision, in which the next window can begin.
        has_headstage_area: Whether the model's area includes the channels' amplifiers and filters.
        more_mm2: The area of any further parts that the model's own table leaves out.
    """

    loads: Sequence[Load] = ()
    amplifiers: int | None = None
    bands: int = 0
    conversions: float = 0
    conversion_bits: int | None = None
    operations: float = 0
    computing_s: float = 0.0
    waiting_s: float = 0.0
    has_headstage_area: bool = False
    more_mm2: float = 0.0
    notes: Sequence[str] = ()
