"""The cost of a converted model: as Table VI of Li et al. 2022 counts it, and with every read counted."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.config.yaml_files import preset
from hwtrain.cost.table import Component, Cost, own_figures, unit_figures
from hwtrain.cost.usage import ARRAY, ASSUMED, CONVERTERS, DERIVED, READ_OUT, Load, Usage
from hwtrain.crossbar import CrossbarHardware
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.inference import programmed
from hwtrain.crossbar.nn.calling import arguments_of, evaluating, keeping_state
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.errors import UserError, check_keys

_TITLES = {
    "dac": "DAC",
    "adc": "ADC",
    "relu": "ReLU",
    "pool": "Average pool",
    "adder": "Adder",
    "subtractor": "Subtractor",
    "hold": "Sample and hold",
    "buffer": "eDRAM buffer",
    "bus": "eDRAM-tile bus",
    "input_register": "Input register",
    "output_register": "Output register",
    "cell": "Crossbar cell",
}
_FOR_EACH_READ = ("dac", "adc", "subtractor", "hold", "cell")
_GROUPS = {"dac": CONVERTERS, "adc": CONVERTERS, "hold": CONVERTERS, "cell": ARRAY}  # the rest are digital


class _Unit(NamedTuple):
    area_mm2: float
    power_w: float
    latency_s: float


class _Scaling(NamedTuple):
    """How the unit figures scale with the converters' bits and the cells' resistance. See conf/cost/crossbar.yaml."""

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
    hardware, default_bits = array_of(model).hardware, settings["converter_bits"]
    units, dac_bits, adc_bits = _units(hardware, settings)
    stages = _stages(model, example, default_bits)
    conductance_s = programmed(model, Chip()).conductance_s
    full_s, uses, array_j = _count_every_read(model, stages, conductance_s, units, dac_bits, adc_bits)

    components, loads = [], []
    rescaled = [name for name, bits in (("dac", dac_bits), ("adc", adc_bits)) if bits != default_bits]
    for name, (count, uses_in_pass) in _count_one_pass(model, dac_bits, adc_bits, default_bits).items():
        area_mm2, power_w, latency_s = units[name]
        # A part whose uses are not counted is on throughout the decision.
        full_j = array_j if name == "cell" else power_w * (uses[name] * latency_s or count * full_s)
        components.append(Component(_TITLES[name], count, power_w, area_mm2, uses_in_pass * latency_s, full_j))
        origin = ASSUMED if name in rescaled else DERIVED
        keys = ("cell_ohm", "low_s", "high_s") if name == "cell" else (name,)
        loads.append(Load(_GROUPS.get(name, READ_OUT), _TITLES[name], count, origin, 0, full_j, keys))
    details = {
        "tiles": array_of(model).programmer.layout.shape[0],
        "full_latency_s": full_s,
        "full_energy_j": sum(component.full_energy_j or 0 for component in components),
        "array_power_w": float(conductance_s.sum()) * hardware.v_read_v**2,
    }
    notes = ["As in the paper, that is one pass with every part on throughout: total power times total latency."]
    if None in (hardware.dac_bits, hardware.adc_bits):
        notes.append(f"A perfect converter counts as one of {default_bits:g} bits.")
    if hardware.is_bit_serial:
        notes.append(
            "Bit-serial inputs take a read for each bit, with 1-bit drivers. Their transistors are not counted."
        )
    cells = {layer.name: _cells(layer) for layer in array_of(model).layers}
    latency_s = sum(component.latency_s or 0 for component in components)
    usage = Usage(loads, computing_s=full_s, notes=["The account leaves out any work before the first layer."])
    leaves_out = "the electrodes' amplifiers and any input features"
    return Cost(components, latency_s, leaves_out, notes, details, cells, usage)


def _count_one_pass(
    model: nn.Module, dac_bits: float, adc_bits: float, default_bits: float
) -> dict[str, tuple[int, float]]:
    """Return how many of each part the chip has, and how many uses of it follow each other in the paper's one pass."""
    array = array_of(model)
    layout, in_turn = array.programmer.layout, array.hardware.readout == "tdm"
    tiles, rows, columns = layout.shape
    reads = max(_reads_per_input(layer, default_bits) for layer in array.layers)
    convolutions = sum(footprint.is_convolution for footprint in layout.footprints)
    dense = [footprint for footprint in layout.footprints if not footprint.is_convolution]
    biased = [layer.footprint() for layer in array.layers if _has_digital_conv_bias(layer)]
    counts = {
        "dac": (tiles * rows, dac_bits * tiles * (columns if in_turn else 1)),
        "adc": (tiles, adc_bits * tiles * columns) if in_turn else (tiles * columns, adc_bits),
        "relu": (convolutions, 1),
        "pool": (min(convolutions, 1), 1),
        "adder": (sum(footprint.groups * footprint.pairs for footprint in dense + biased), len(dense) + bool(biased)),
        "subtractor": (tiles, adc_bits * columns) if in_turn else (tiles * (columns // 2), adc_bits),
        "hold": (tiles * columns, adc_bits),
        "buffer": (1, 2),
        "bus": (1, 1),
        "input_register": (1, 2),
        "output_register": (1, 2),
        "cell": (tiles * rows * columns, tiles * rows * columns if in_turn else rows),
    }
    return {
        name: (count, uses * reads if name in _FOR_EACH_READ else uses)
        for name, (count, uses) in counts.items()
        if count
    }


def _has_digital_conv_bias(layer: CrossbarLayer) -> bool:
    """Return whether the layer is a convolution that needs an adder for each output, as every dense layer has."""
    return layer.is_convolution and layer.digital.bias is not None and not layer.has_bias_row


def _count_every_read(
    model: nn.Module,
    stages: list[dict[str, int]],
    conductance_s: Tensor,
    units: Mapping[str, _Unit],
    dac_bits: float,
    adc_bits: float,
) -> tuple[float, Mapping[str, float], float]:
    """Return the latency of all reads of a decision, the total uses of each part in them, and the cells' energy.

    Stages follow each other. Within a stage, tiles work in parallel, and the blocks of one tile are read in turn.
    """
    array = array_of(model)
    in_turn = array.hardware.readout == "tdm"
    settling_s = dac_bits * units["dac"].latency_s + units["cell"].latency_s
    digitising_s = (2 if in_turn else 1) * units["adc"].latency_s + units["subtractor"].latency_s
    latency_s, uses, array_j = 0.0, defaultdict[str, float](float), 0.0
    for stage in stages:
        by_tile_s = defaultdict[int, float](float)
        for block in (block for block in array.programmer.layout.blocks if block.layer in stage):
            reads, pairs = stage[block.layer], len(block.pairs)
            read_s = settling_s + adc_bits * (units["hold"].latency_s + (pairs if in_turn else 1) * digitising_s)
            by_tile_s[block.tile] += reads * read_s
            uses["dac"] += reads * (dac_bits * len(block.rows))
            for name, per_pair in (("subtractor", 1), ("adc", 2), ("hold", 2)):
                uses[name] += reads * (per_pair * adc_bits * pairs)
            driven_s = float(conductance_s[block.tile, block.rows].sum())
            array_j += reads * driven_s * array.hardware.v_read_v**2 * units["cell"].latency_s
        latency_s += max(by_tile_s.values())
    return latency_s, uses, array_j


def _cells(layer: CrossbarLayer) -> dict[str, int]:
    """Return how many cells a layer takes, and how many hold weights. A staggered convolution has empty ones."""
    taken = layer.footprint()
    with_weights = taken._replace(rows=CrossbarLayer.footprint(layer).rows)
    return {"taken": 2 * taken.entries, "with_weights": 2 * with_weights.entries}


def _units(hardware: CrossbarHardware, settings: Mapping[str, Any]) -> tuple[dict[str, _Unit], float, float]:
    """Return each part's unit figures on this hardware, and the bits of its DACs and of its ADCs."""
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
    # Interpolate between the paper's two scenarios: delay is linear in the resistance, and power in the conductance.
    by_ohm = (scaling.cell_ohm - scaling.low_ohm) / (scaling.high_ohm - scaling.low_ohm)
    by_siemens = by_ohm * scaling.high_ohm / scaling.cell_ohm
    power_w = scaling.low_w + by_siemens * (scaling.high_w - scaling.low_w)
    latency_s = scaling.low_s + by_ohm * (scaling.high_s - scaling.low_s)
    return units | {"cell": _Unit(scaling.cell_mm2, power_w, latency_s)}, bits["dac"], bits["adc"]


def _reads_per_input(layer: CrossbarLayer, default_bits: float) -> int:
    """Return the number of reads for one input vector.

    Bit-serial inputs take one for each bit of the magnitude. The sign takes none, since it is the drive's polarity.
    """
    if not layer.array.hardware.is_bit_serial:
        return 1
    if layer.dac.bits is None:
        return max(1, int(layer.source.input_bits) - int(layer.digital.input_quant.is_signed))
    return max(1, (layer.array.hardware.dac_bits or int(default_bits)) - int(layer.dac.range().signed))


def _stages(model: nn.Module, example: Any, default_bits: float) -> list[dict[str, int]]:
    """Return, for each stage of a decision, how often the blocks of each of its layers are read.

    Consecutive layers that take the same input run in parallel, and so form one stage.
    """
    stages: list[dict[str, int]] = []
    inputs: list[Any] = []

    def record(layer: CrossbarLayer, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
        x = args[0] if args else kwargs["input"]
        if not inputs or inputs[-1] is not x:
            inputs.append(x)
            stages.append({})
        footprint = layer.footprint()
        outputs = footprint.groups * footprint.pairs // layer.array.hardware.pairs_per_weight
        reads = layer.source.values(output).numel() // outputs * _reads_per_input(layer, default_bits)
        stages[-1][layer.name] = stages[-1].get(layer.name, 0) + reads

    arguments = arguments_of(model, example)
    with evaluating(model), keeping_state(model, (Wrapper,)), torch.no_grad(), ExitStack() as hooks:
        arguments.to(model)  # a first call may make an extra pass to set up the layers, so it is not counted
        for layer in array_of(model).layers:
            hooks.enter_context(layer.register_forward_hook(record, with_kwargs=True))
        arguments.to(model)
    return stages
