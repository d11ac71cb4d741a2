"""Exporting a converted model on one chip: a manifest, with tables of conductances or with netlists."""

import io
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.mapping.levels import significance
from hwtrain.crossbar.netlist import netlist
from hwtrain.crossbar.nn.array import LoadedChip
from hwtrain.crossbar.nn.calling import evaluating
from hwtrain.crossbar.nn.convolutions import CrossbarConv, StaggeredConv
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.ops.quantise.converters import Converter
from hwtrain.crossbar.ops.wires.circuit import Circuit, solved_currents
from hwtrain.crossbar.tiling import tiles_of
from hwtrain.errors import UserError

FORMATS = ("csv", "spice")

_GEOMETRY = ("kernel_size", "stride", "padding", "dilation", "groups")  # of a convolution


@torch.no_grad()
def exported(model: nn.Module, chip: Chip, file_format: str) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return the files' contents by name, and the manifest, for the model on a chip. docs/export.md explains both."""
    array, files, tiles = array_of(model), dict[str, bytes](), list[dict[str, Any]]()
    with evaluating(model):
        (loaded,) = array.load([chip])
        layers = [_layer(layer, loaded) for layer in array.layers]
    hardware = array.hardware
    for number, tile in enumerate(tiles_of(array, loaded)):
        if file_format == "csv":
            tables = {"program": tile.target_s, "chip": tile.conductance_s, "effective": tile.effective_s}
            names = {key: f"tile-{number}{'' if key == 'program' else f'-{key}'}.csv" for key in tables}
            files |= {names[key]: _table(table_s) for key, table_s in tables.items()}
            tiles.append(names)
            continue
        g_s, drive = tile.conductance_s, chip.uniform(f"drive {number}", [hardware.tile_rows], tile.conductance_s)
        rows_v = hardware.v_read_v * (drive.round() if hardware.is_bit_serial else drive)
        g_s = g_s * (rows_v > 0)[:, None] if hardware.is_bit_serial else g_s
        columns_a = rows_v @ tile.effective_s
        if hardware.depends_on_drive:
            (columns_a,) = solved_currents(g_s, rows_v[None], Circuit.of(hardware.wires, g_s, hardware.iv_scale_v))
        text = netlist(f"tile {number}", g_s, hardware.wires, rows_v, hardware.iv_scale_v)
        files[name := f"tile-{number}.cir"] = text.encode()
        tiles.append({"netlist": name, "rows_v": rows_v.tolist(), "columns_a": columns_a.tolist()})
    shape = {"tile_rows": hardware.tile_rows, "tile_columns": hardware.tile_columns}
    about = {"chip": {"index": chip.index, "seed": chip.seed}, **shape, "wires": vars(hardware.wires)}
    if file_format == "csv":
        about["units"] = dict.fromkeys(files, "S")
    return files, {**about, "tiles": tiles, "layers": layers}


def _table(values: Tensor) -> bytes:
    np.savetxt(text := io.BytesIO(), values.numpy(), "%.9e", ",")
    return text.getvalue()


def _layer(layer: CrossbarLayer, loaded: LoadedChip) -> dict[str, Any]:
    hardware, programmed, programmer = layer.array.hardware, loaded.layers[layer.name], layer.array.programmer
    quantisers = [grid for grid in (layer.source.input_grid(), _grid(layer.dac)) if grid]
    volts_per_input = hardware.v_read_v / (_full_scale(quantisers[-1]) if quantisers else 1)
    unit_a, adc = volts_per_input * programmer.weight_s, _grid(layer.adc)
    drive, bias = programmed.levels.bias_drive, programmed.levels.digital_bias
    if layer.source.bias_follows_input and (bias := layer.source.added_bias) is None:
        raise UserError(f"the bias of layer {layer.name!r} depends on its input's scale. Call the model first.")
    blocks = programmer.layout.placed_blocks(loaded.programmed.cells, layer.name)
    shape = {name: getattr(layer.digital, name) for name in _GEOMETRY} if isinstance(layer, CrossbarConv) else {}
    return {
        "name": layer.name,
        "kind": "staggered" if isinstance(layer, StaggeredConv) else "convolution" if shape else "dense",
        **shape,
        "matrix_rows": layer.footprint().rows,
        "matrix_pairs": layer.footprint().pairs,
        "input_quantisers": quantisers,
        "volts_per_input": volts_per_input,
        "bias_row_v": None if drive is None else float(drive) * volts_per_input,
        "adc_a": adc and adc | {"step": adc["step"] * unit_a},
        "slice_weights": significance(hardware),
        "outputs_per_a": (programmed.scale.double() / unit_a).tolist(),
        "digital_bias": None if bias is None else bias.tolist(),
        "blocks": [{key: value for key, value in block._asdict().items() if key != "layer"} for block in blocks],
    }


def _full_scale(grid: dict[str, float]) -> float:
    return max(abs(grid[end] - grid["shift"]) for end in ("lowest", "highest")) * grid["step"]


def _grid(converter: Converter) -> dict[str, float] | None:
    if converter.bits is None:
        return None
    step, codes = converter.grid()
    return {"step": float(step), **{name: float(code) for name, code in codes._asdict().items()}}
