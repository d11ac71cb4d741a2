"""The cost of a converted model: as Table VI of Li et al. 2022 counts it, and with every read counted."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import nn

from hwtrain.chips import Chip
from hwtrain.config.yaml_files import preset
from hwtrain.cost.table import Component, Cost, own_figures, unit_figures
from hwtrain.cost.usage import ARRAY, ASSUMED, CONVERTERS, DERIVED, READ_OUT, Load, Usage
from hwtrain.crossbar import CrossbarHardware
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.inference import programmed
from hwtrain.crossbar.mapping.layout import Block
from hwtrain.crossbar.nn.array import evaluating
from hwtrain.crossbar.nn.calling import arguments_of, keeping_state
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.errors import UserError, check_keys

_TITLES = {
    **{
        "dac": "DAC",
        "adc": "ADC",
        "relu": "ReLU",
        "pool": "Average pool",
        "adder": "Adder",
        "subtractor": "Subtractor",
    },
    **{
        "hold": "Sample and hold",
        "buffer": "eDRAM buffer",
        "bus": "eDRAM-tile bus",
        "input_register": "Input register",
    },
    **{"output_register": "Output register", "cell": "Crossbar cell"},
}
_FOR_EACH_READ = ("dac", "adc", "subtractor", "hold", "cell")
_GROUPS = {"dac": CONVERTERS, "adc": CONVERTERS, "hold": CONVERTERS, "cell": ARRAY}  # the rest are digital


class _Unit(NamedTuple):
    area_mm2: float
    power_w: float
    latency_s: float


class _Scaling(NamedTuple):
    """conf/cost/crossbar.yaml explains these, and has the units' sources."""

    converter_bits: float
    growth_per_bit: float
    cell_ohm: float
    cell_mm2: float
    low_ohm: float
    low_w: float
    low_s: float
    high_ohm: float
    high_w: float
    high_s: float


def crossbar_cost(model: nn.Module, example: Any, figures: Mapping[str, Any] | None = None) -> Cost:
    """Return the area, power and latency of one decision of a converted model.

    The totals count one pass with every part on throughout, as Table VI of Li et al. 2022 does. `full_latency_s` and
    `full_energy_j` in the result's `details` count every read instead.

    Args:
        model: A model that `hwtrain.crossbar.convert` returned, with its ranges set.
        example: The input of one decision, such as a batch of one window.
        figures: Unit figures that replace those of conf/cost/crossbar.yaml, such as `{"adc": {"power_w": 2e-3}}`.

    Returns:
        The table of components, whose `summary()` gives the totals as a flat dictionary.
    """
    settings = dict(preset("cost/crossbar.yaml"))
    for name, figure in own_figures(figures or {}).items():
        is_part = isinstance(figure, Mapping) and isinstance(settings.get(name), Mapping)
        settings[name] = {**settings[name], **figure} if is_part else figure
    hardware = array_of(model).hardware
    units, dac_bits, adc_bits = _units(hardware, settings)
    stages, layout = _stages(model, example, settings["converter_bits"]), array_of(model).programmer.layout
    tiles, rows, columns = layout.shape
    planes = max(_planes(layer, settings["converter_bits"]) for layer in array_of(model).layers)
    convolutions = sum(footprint.is_convolution for footprint in layout.footprints)
    dense = [footprint for footprint in layout.footprints if not footprint.is_convolution]
    in_turn = hardware.readout == "tdm"
    counts = {  # the pieces, and their uses one after another in the paper's single pass
        "dac": (tiles * rows, dac_bits * tiles * (columns if in_turn else 1)),
        "adc": (tiles, adc_bits * tiles * columns) if in_turn else (tiles * columns, adc_bits),
        "relu": (convolutions, 1),
        "pool": (min(convolutions, 1), 1),
        "adder": (sum(footprint.groups * footprint.pairs for footprint in dense), len(dense)),
        "subtractor": (tiles, adc_bits * columns) if in_turn else (tiles * (columns // 2), adc_bits),
        "hold": (tiles * columns, adc_bits),
        "buffer": (1, 2),
        "bus": (1, 1),
        "input_register": (1, 2),
        "output_register": (1, 2),
        "cell": (tiles * rows * columns, tiles * rows * columns if in_turn else rows),
    }
    counts = {
        name: (pieces, uses * planes if name in _FOR_EACH_READ else uses)
        for name, (pieces, uses) in counts.items()
        if pieces
    }

    def read_s(block: Block) -> float:
        turns = len(block.pairs) if in_turn else 1
        digitising_s = (1 + in_turn) * units["adc"].latency_s + units["subtractor"].latency_s
        settling_s = dac_bits * units["dac"].latency_s + units["cell"].latency_s
        return settling_s + adc_bits * (units["hold"].latency_s + turns * digitising_s)

    conductance_s = programmed(model, Chip()).conductance_s
    full_s, busy_s, array_j = 0.0, Counter[str](), 0.0  # busy_s adds up the time of all pieces
    for reads in stages:
        by_tile: dict[int, float] = {}
        for block in (block for block in layout.blocks if block.layer in reads):
            times, pairs = reads[block.layer], len(block.pairs)
            by_tile[block.tile] = by_tile.get(block.tile, 0) + times * read_s(block)
            uses = {"dac": dac_bits * len(block.rows), "subtractor": adc_bits * pairs}
            busy_s.update(
                {
                    name: times * count
                    for name, count in (uses | dict.fromkeys(("adc", "hold"), 2 * adc_bits * pairs)).items()
                }
            )
            driven_s = float(conductance_s[block.tile, block.rows].sum())
            array_j += times * driven_s * hardware.v_read_v**2 * units["cell"].latency_s
        full_s += max(by_tile.values())

    components, loads = [], []
    rescaled = [name for name, bits in (("dac", dac_bits), ("adc", adc_bits)) if bits != settings["converter_bits"]]
    for name, (pieces, uses_in_pass) in counts.items():
        area_mm2, power_w, latency_s = units[name]
        full_j = array_j if name == "cell" else power_w * (busy_s[name] * latency_s or pieces * full_s)
        components.append(Component(_TITLES[name], pieces, power_w, area_mm2, uses_in_pass * latency_s, full_j))
        origin, keys = (
            ASSUMED if name in rescaled else DERIVED,
            ("cell_ohm", "low_s", "high_s") if name == "cell" else (name,),
        )
        loads.append(Load(_GROUPS.get(name, READ_OUT), _TITLES[name], pieces, origin, 0, full_j, keys))
    details = {
        "tiles": tiles,
        "full_latency_s": full_s,
        "full_energy_j": sum(component.full_energy_j or 0 for component in components),
        "array_power_w": float(conductance_s.sum()) * hardware.v_read_v**2,
    }
    notes = ["As in the paper, that is one pass with every part on throughout: total power times total latency."]
    if None in (hardware.dac_bits, hardware.adc_bits):
        notes.append(f"A perfect converter counts as one of {settings['converter_bits']:g} bits.")
    if hardware.is_bit_serial:
        notes.append(
            "Bit-serial inputs take a read for each bit, with 1-bit drivers. Their transistors are not counted."
        )
    cells = {layer.name: _cells(layer) for layer in array_of(model).layers}
    latency_s = sum(component.latency_s or 0 for component in components)
    usage = Usage(loads, computing_s=full_s, notes=["The account leaves out any work before the first layer."])
    leaves_out = "the electrodes' amplifiers and any input features"
    return Cost(components, latency_s, leaves_out, notes, details, cells, usage)


def _cells(layer: CrossbarLayer) -> dict[str, int]:
    """A staggered convolution also takes the empty cells between its kernels."""
    taken = layer.footprint()
    return {
        "taken": 2 * taken.entries,
        "with_weights": 2 * taken._replace(rows=CrossbarLayer.footprint(layer).rows).entries,
    }


def _units(hardware: CrossbarHardware, settings: Mapping[str, Any]) -> tuple[dict[str, _Unit], float, float]:
    """Each part's figures on this hardware, and the bits of its DACs and ADCs."""
    names = [name for name in _TITLES if name != "cell"]
    check_keys("cost", settings, [*names, *_Scaling._fields])
    units = {name: unit_figures(_Unit, settings.get(name), f"cost.{name}") for name in names}
    scaling = unit_figures(_Scaling, {key: value for key, value in settings.items() if key not in names})
    if not 0 < scaling.low_ohm < scaling.high_ohm or not scaling.cell_ohm:
        raise UserError("cost.low_ohm must be below cost.high_ohm, and both and cost.cell_ohm above 0. Change them.")
    bits = {"dac": hardware.dac_bits or scaling.converter_bits, "adc": hardware.adc_bits or scaling.converter_bits}
    bits["dac"] = 1 if hardware.is_bit_serial else bits["dac"]
    for name, resolution in bits.items():
        growth = scaling.growth_per_bit ** (resolution - scaling.converter_bits)
        units[name] = _Unit(growth * units[name].area_mm2, growth * units[name].power_w, units[name].latency_s)
    # Between the two scenarios, delay goes with the resistance and power with the conductance.
    by_ohm = (scaling.cell_ohm - scaling.low_ohm) / (scaling.high_ohm - scaling.low_ohm)
    by_siemens = by_ohm * scaling.high_ohm / scaling.cell_ohm
    power_w, latency_s = (
        scaling.low_w + by_siemens * (scaling.high_w - scaling.low_w),
        scaling.low_s + by_ohm * (scaling.high_s - scaling.low_s),
    )
    return units | {"cell": _Unit(scaling.cell_mm2, power_w, latency_s)}, bits["dac"], bits["adc"]


def _planes(layer: CrossbarLayer, usual_bits: float) -> int:
    """The reads for one input. Bit by bit there is one for each bit of its magnitude, since the sign is the drive's."""
    if not layer.array.hardware.is_bit_serial:
        return 1
    if layer.dac.bits is None:
        return max(1, int(layer.source.input_bits) - int(layer.digital.input_quant.is_signed))
    return max(1, (layer.array.hardware.dac_bits or int(usual_bits)) - int(layer.dac.range().signed))


def _stages(model: nn.Module, example: Any, usual_bits: float) -> list[dict[str, int]]:
    """How often each layer's blocks are read. Layers that take the same input run side by side, in one stage."""
    stages: list[dict[str, int]] = []
    inputs: list[Any] = []

    def record(layer: CrossbarLayer, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
        if not inputs or inputs[-1] is not (args[0] if args else kwargs["input"]):
            inputs.append(args[0] if args else kwargs["input"])
            stages.append({})
        footprint = layer.footprint()
        outputs = footprint.groups * footprint.pairs // layer.array.hardware.pairs_per_weight
        stages[-1][layer.name] = stages[-1].get(layer.name, 0) + layer.source.values(
            output
        ).numel() // outputs * _planes(layer, usual_bits)

    arguments = arguments_of(model, example)
    with evaluating(model), keeping_state(model, (Wrapper,)), torch.no_grad():
        arguments.to(model)  # the first call may survey the model
        hooks = [layer.register_forward_hook(record, with_kwargs=True) for layer in array_of(model).layers]
        try:
            arguments.to(model)
        finally:
            for hook in hooks:
                hook.remove()
    return stages
