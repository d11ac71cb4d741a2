"""The description of a crossbar chip."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hwtrain.crossbar.device.cell_model import CellModel
from hwtrain.crossbar.device.measured_cells import StuckCell, WriteTable
from hwtrain.crossbar.ops.wires.dispatch import Wires, check_solvable
from hwtrain.errors import UserError, check_choice, check_flag, check_integer, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd

REPAIRS = ("none", "offset", "remap", "finetune")
WAN2022_AGES_S = (1, 86_400, 172_800)

_AGEING_CELLS = ("pcm", "wan2022")
_MAX_BITS = 32
_PERFECT_SERIAL_BITS = 16
# The most rows, or columns, of a tile. Every chip draws all of a tile's cells, and a solve of its wires takes the cube
# of its side, so a larger one would take days to train for.
_MAX_SIDE, _MAX_SIDE_WITH_WIRES = 16_384, 4_096

# The values of Fig. 8 in Li et al. 2022, with their baseline wires added, and extended to 20 % stuck cells.
_SWEEPS = {
    "dac_bits": (16, 12, 10, 8, 6, 4),
    "adc_bits": (16, 12, 10, 8, 6, 4),
    "weight_bits": (16, 12, 10, 8, 6, 4),
    "write_sigma": (0.01, 0.02, 0.03, 0.04, 0.05, 0.1, 0.15),
    "stuck_fraction": (0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2),
    "range_variation": (0.03, 0.05, 0.1, 0.15, 0.2),
    "r_source_ohm": (20.0, 25.0, 30.0, 35.0, 40.0, 45.0, 50.0),
    "r_line_ohm": (2.0, 3.0, 4.0, 5.0),
}


@dataclass(frozen=True, kw_only=True)
class CrossbarHardware(WithFrontEnd):
    """The design of a chip of resistive crossbar tiles, with its converters and its faults.

    A weight is the difference of the conductances of two cells. Inputs drive the rows through DACs, and ADCs read the
    columns' currents. The defaults are the RRAM chip of Li et al. 2022, but for `conv_bias`. docs/crossbar.md has the
    equation behind each field. The commands put `frontend` before a model, and `convert` does not use it.

    Attributes:
        tile_rows: The rows of a tile, one for each input.
        tile_columns: The columns of a tile. A weight takes two neighbouring ones.
        r_on_ohm: The lowest resistance of a cell.
        r_off_ohm: The highest resistance of a cell. With None, a cell that is off conducts nothing.
        v_read_v: The voltage of a full-scale input. With ohmic cells, no output depends on it.
        dac_bits: The resolution of the inputs. None is a perfect converter.
        adc_bits: The resolution at which each column's current is read. None is a perfect converter.
        weight_bits: The resolution of a weight, with its sign: 6 is -31 to 31. None is any weight.
        write_sigma: The standard deviation of a write error, as a share of the cell's target conductance.
        stuck_fraction: The probability that a cell is stuck at one end of its range.
        stuck_on_share: The share of the stuck cells that are at the highest conductance. The rest are at the lowest.
        range_variation: The largest share by which a tile's on resistance falls, and its off resistance rises.
        r_line_ohm: The resistance of the wire between neighbouring cells.
        r_source_ohm: The resistance at the driven end of each row and at the sensed end of each column.
        r_column_ohm: The columns' own value of `r_line_ohm`. With None they are like the rows.
        r_sense_ohm: The columns' own value of `r_source_ohm`. With None they are like the rows.
        cell: "generic", or the published statistics "pcm" (Nandakumar et al. 2019) or "wan2022" (Wan et al. 2022).
            In Python it may be a `CellModel` of your own.
        iv_scale_v: V0 of a cell that passes I = g V0 sinh(V / V0). With None, cells are ohmic.
        inputs: "analog" drives each row with its DAC's voltage. "bit_serial" gives a 1T1R array one bit at a time.
        read_noise: The standard deviation of a cell's conductance from read to read, as a share of that conductance.
        age_s: The time from programming to reading. It needs cells that drift. With "wan2022" it must be 1, 86400 or
            172800.
        drift_nu: The mean exponent nu of a generic cell's drift, g ((20 s + age) / 20 s)^-nu.
        drift_nu_sigma: The standard deviation of that exponent between cells.
        write_table: Measured write errors, which take the place of `write_sigma`.
        stuck_map: Measured stuck cells, which every chip has as well as its random ones.
        repair: How stuck cells are repaired: "none", "offset" (the partner cell makes up for one), "remap" (rows
            and columns move too) or "finetune" (as "remap", and the commands retrain for each chip; in Python, call
            `finetune`).
        conv_mapping: "weight_stationary" programs a convolution's kernels once. "staggered" copies them for every
            position, so that one read gives the whole output.
        conv_bias: "digital" adds a convolution's bias after the ADCs, as a dense layer's always is. "array" makes it
            one more row of weights, as in Li et al. There a bias that is large beside the products drowns them.
        slices: The number of cell pairs that share the bits of a weight. It needs `weight_bits`.
        short_slice: Where bits are missing if the slices cannot share them equally. "lowest" leaves the highest slice
            full. "highest" fills equal slices from the lowest. Each unused bit at the top doubles the errors there.
        column_scales: Whether each output has a weight scale of its own, instead of one for the layer. That
            scale also undoes the loss that the wires are expected to cause.
        learn_ranges: Whether the converters' ranges get gradients.
        compensate_drift: Whether a digital gain for each layer makes up for drift.
        compensate_wires: Whether cells are programmed so that the matrix seen through the wires meets the target.
        wire_headroom: The share of the conductance range that is reserved for wire compensation.
        readout: "tdm" has one ADC read a tile's columns in turn, and "parallel" has one for each column. It changes
            only the cost.
    """

    tile_rows: int = 64
    tile_columns: int = 64
    r_on_ohm: float = 10e3
    r_off_ohm: float | None = 100e3
    v_read_v: float = 0.3

    dac_bits: int | None = 6
    adc_bits: int | None = 6
    weight_bits: int | None = 6
    write_sigma: float = 0.05
    stuck_fraction: float = 0.001
    stuck_on_share: float = 0.5
    range_variation: float = 0.05
    r_line_ohm: float = 2.0
    r_source_ohm: float = 20.0
    r_column_ohm: float | None = None
    r_sense_ohm: float | None = None

    cell: str | CellModel = "generic"
    iv_scale_v: float | None = None
    inputs: str = "analog"
    read_noise: float = 0.0
    age_s: float = 0.0
    drift_nu: float = 0.0
    drift_nu_sigma: float = 0.0
    write_table: WriteTable | None = None
    stuck_map: tuple[StuckCell, ...] = ()

    repair: str = "offset"
    conv_mapping: str = "weight_stationary"
    conv_bias: str = "digital"
    slices: int = 1
    short_slice: str = "lowest"
    column_scales: bool = False
    learn_ranges: bool = False
    compensate_drift: bool = False
    compensate_wires: bool = False
    wire_headroom: float = 0.3
    readout: str = "tdm"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("hardware.tile_rows", self.tile_rows, 1)
        check_integer("hardware.tile_columns", self.tile_columns, 2)
        check_integer("hardware.dac_bits", self.dac_bits, 1, _MAX_BITS, or_none=True)
        check_integer("hardware.adc_bits", self.adc_bits, 1, _MAX_BITS, or_none=True)
        check_integer("hardware.weight_bits", self.weight_bits, 2, _MAX_BITS, or_none=True)
        check_integer("hardware.slices", self.slices, 1, _MAX_BITS - 1)
        if self.weight_bits is not None and self.slices >= self.weight_bits:
            raise UserError(
                f"hardware.slices={self.slices} needs more bits than hardware.weight_bits={self.weight_bits} has "
                "without its sign. Use fewer slices or more bits."
            )
        for name in ("r_on_ohm", "v_read_v"):
            check_number(f"hardware.{name}", getattr(self, name), above=0)
        for name in ("r_line_ohm", "r_source_ohm", "age_s"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0)
        for name in ("r_off_ohm", "r_column_ohm", "r_sense_ohm"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, or_none=True)
        for name in ("write_sigma", "stuck_fraction", "stuck_on_share", "read_noise", "drift_nu", "drift_nu_sigma"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, at_most=1)
        for name in ("range_variation", "wire_headroom"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, below=1)
        for name in ("column_scales", "learn_ranges", "compensate_drift", "compensate_wires"):
            check_flag(f"hardware.{name}", getattr(self, name))
        check_choice("hardware.repair", self.repair, REPAIRS)
        check_choice("hardware.conv_mapping", self.conv_mapping, ("weight_stationary", "staggered"))
        check_choice("hardware.conv_bias", self.conv_bias, ("digital", "array"))
        check_choice("hardware.short_slice", self.short_slice, ("lowest", "highest"))
        check_choice("hardware.readout", self.readout, ("tdm", "parallel"))
        check_choice("hardware.inputs", self.inputs, ("analog", "bit_serial"))
        check_number("hardware.iv_scale_v", self.iv_scale_v, above=0, or_none=True)
        if not isinstance(self.cell, CellModel):
            check_choice("hardware.cell", self.cell, ("generic", "pcm", "wan2022"))
        if self.r_off_ohm is not None and self.r_off_ohm <= self.r_on_ohm:
            raise UserError(
                f"hardware.r_off_ohm={self.r_off_ohm:g} is not above hardware.r_on_ohm={self.r_on_ohm:g}, "
                "so a cell could hold no weight. Raise r_off_ohm or lower r_on_ohm."
            )
        self._check_tile()
        self._check_cell()
        self._check_stuck_map()

    def _check_tile(self) -> None:
        limit = _MAX_SIDE if self.wires.perfect else _MAX_SIDE_WITH_WIRES
        check_solvable((self.tile_rows, self.tile_columns), self.wires, "Lower hardware.tile_rows or tile_columns.")
        for name in ("tile_rows", "tile_columns"):
            if getattr(self, name) > limit:
                raise UserError(
                    f"hardware.{name}={getattr(self, name)} is above the limit of {_MAX_SIDE_WITH_WIRES:,}, or "
                    f"{_MAX_SIDE:,} with perfect wires. Lower it: a larger layer is spread over several tiles."
                )

    def _check_cell(self) -> None:
        if self.cell == "wan2022" and self.age_s not in WAN2022_AGES_S:
            raise UserError(f"hardware.age_s={self.age_s:g} was not measured by Wan 2022: give 1, 86400 or 172800.")
        if self.cell != "generic" and (self.drift_nu or self.drift_nu_sigma or self.write_table):
            raise UserError(
                f"hardware.cell={self.cell} has its own write errors and drift. "
                "Use cell=generic with drift_nu, drift_nu_sigma or write_table."
            )
        if self.write_table is not None:
            if not isinstance(self.write_table, WriteTable):
                raise UserError("hardware.write_table is not a WriteTable: make one with WriteTable.from_samples.")
            if self.write_sigma not in (0, CrossbarHardware.write_sigma):
                raise UserError(
                    f"hardware.write_table takes the place of hardware.write_sigma={self.write_sigma:g}. "
                    "Set write_sigma=0, or leave the table out."
                )
            self.write_table.check_covers(self.g_min_s, self.g_max_s)
            object.__setattr__(self, "write_sigma", 0.0)  # the table takes its place

    def _check_stuck_map(self) -> None:
        object.__setattr__(self, "stuck_map", tuple(StuckCell(*cell) for cell in self.stuck_map))
        for cell in self.stuck_map:
            check_integer("hardware.stuck_map: tile", cell.tile, 0)
            check_integer("hardware.stuck_map: row", cell.row, 0, self.tile_rows - 1)
            check_integer("hardware.stuck_map: column", cell.column, 0, self.tile_columns - 1)
            check_flag("hardware.stuck_map: on", cell.on)

    def idle_settings(self) -> Mapping[str, str]:
        """Return the fields that are set but can have no effect, each with the cause and the remedy."""
        idle = {}
        has_own_ageing = isinstance(self.cell, CellModel) and type(self.cell).age is not CellModel.age
        if self.age_s and not (self.drift_nu or self.drift_nu_sigma or has_own_ageing or self.cell in _AGEING_CELLS):
            idle["age_s"] = (
                "these cells do not drift. Use hardware=pcm or hardware=wan2022, give hardware.drift_nu, or set age_s=0"
            )
        if self.slices > 1 and self.weight_bits is None:
            idle["slices"] = (
                "weights that are not rounded have no bits to slice. Give hardware.weight_bits, or slices=1"
            )
        return idle

    def check_idle_settings(self, group: str = "hardware") -> None:
        """Raise a `UserError` for a setting without effect.

        The constructor allows those, since an ablation switches off what they depend on, and then on again.
        """
        for name, cause in self.idle_settings().items():
            raise UserError(f"{group}.{name}={getattr(self, name):g} has no effect, since {cause}.")

    def without_idle_settings(self) -> Self:
        """Return the same chip, with the default in each field that has no effect."""
        return replace(self, **{name: getattr(CrossbarHardware, name) for name in self.idle_settings()})

    @classmethod
    def ideal(cls, **fields: Any) -> Self:
        """Return hardware that computes what plain torch does, apart from the fields given.

        Args:
            **fields: The fields to set on the faultless hardware, such as `adc_bits=4` to study that alone.
        """
        hardware = replace(cls().without_faults(), **fields)
        hardware.check_idle_settings()
        return hardware

    def without_faults(self) -> Self:
        """Return the same tiles and mapping with a perfect front end, converters, cells and wires."""
        return replace(
            self,
            frontend=FrontEnd(),
            dac_bits=None,
            adc_bits=None,
            weight_bits=None,
            write_sigma=0.0,
            stuck_fraction=0.0,
            range_variation=0.0,
            r_line_ohm=0.0,
            r_source_ohm=0.0,
            r_column_ohm=None,
            r_sense_ohm=None,
            cell="generic",
            iv_scale_v=None,
            inputs="analog",
            read_noise=0.0,
            drift_nu=0.0,
            drift_nu_sigma=0.0,
            write_table=None,
            stuck_map=(),
        )

    @property
    def chips_differ(self) -> bool:
        """Whether write errors, stuck cells, ranges, read noise, drift or the front end are random."""
        spreads = (self.write_sigma, self.stuck_fraction, self.range_variation, self.read_noise, self.drift_nu_sigma)
        return any(spreads) or self.cell != "generic" or self.write_table is not None or super().chips_differ

    @property
    def reads_exactly(self) -> bool:
        """Whether a read is the exact product of the rounded inputs and weights."""
        perfect = self.without_faults()
        return replace(perfect, frontend=self.frontend, dac_bits=self.dac_bits, weight_bits=self.weight_bits) == self

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, tightest first."""
        sweeps: dict[str, Sequence[float]] = dict(_SWEEPS)
        sweeps["weight_bits"] = [bits for bits in _SWEEPS["weight_bits"] if bits > self.slices]
        if self.write_table is not None:
            del sweeps["write_sigma"]
        return sweeps

    def repairs(self) -> Sequence[str]:
        """Return every value of `repair` if cells can be stuck, and none otherwise."""
        return REPAIRS if self.stuck_fraction or self.stuck_map else ()

    @property
    def g_max_s(self) -> float:
        """The highest nominal conductance of a cell, in siemens."""
        return 1 / self.r_on_ohm

    @property
    def g_min_s(self) -> float:
        """The lowest nominal conductance of a cell, in siemens."""
        return 0.0 if self.r_off_ohm is None else 1 / self.r_off_ohm

    @property
    def wires(self) -> Wires:
        """The four wire resistances of a tile, with the columns' defaults filled in."""
        return Wires.of(self.r_line_ohm, self.r_source_ohm, self.r_column_ohm, self.r_sense_ohm)

    @property
    def is_bit_serial(self) -> bool:
        """Whether the inputs come one bit at a time."""
        return self.inputs == "bit_serial"

    @property
    def input_bits(self) -> int | None:
        """The resolution of the inputs: `dac_bits`, except that perfect bit-serial inputs have 16 bits."""
        return self.dac_bits or (_PERFECT_SERIAL_BITS if self.is_bit_serial else None)

    @property
    def depends_on_drive(self) -> bool:
        """Whether inputs are bit-serial or cells are not ohmic, so that a read is not a product with one matrix."""
        return self.is_bit_serial or self.iv_scale_v is not None

    @property
    def pairs_per_weight(self) -> int:
        """The number of cell pairs that hold one weight: `slices`, or 1 if weights are not rounded."""
        return 1 if self.weight_bits is None else self.slices

    @property
    def slice_bits(self) -> list[int]:
        """The bits of a magnitude that each slice can hold, lowest first. It is empty if weights are not rounded."""
        if self.weight_bits is None:
            return []
        bits, slices = self.weight_bits - 1, self.slices
        if self.short_slice == "highest":
            return [math.ceil(bits / slices)] * slices
        # The top slice gets a full cell, since the fewer of its levels it uses, the more its errors are magnified.
        return [(bits + index) // slices for index in range(slices)]

    @property
    def cell_steps(self) -> int | None:
        """The highest level of one cell, counting from 0, or None if weights are not rounded."""
        return None if self.weight_bits is None else 2 ** max(self.slice_bits) - 1
