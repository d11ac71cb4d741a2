"""MemTorch as a cross-check and a source of device models. It is GPL-3 and optional; only this module imports it."""

import copy
import importlib
import importlib.util
import inspect
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.crossbar import CrossbarHardware
from hwtrain.crossbar.convert_model import array_of, drop_array_hooks
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.errors import UserError, check_choice, check_keys
from hwtrain.reservoir import RramHardware

__all__ = ["crossbar_hardware", "device", "on_memtorch", "sensor_hardware", "unexpressed"]

_DEVICES = ("VTEAM", "Data_Driven", "Data_Driven2021", "LinearIonDrift")
_TORCHVISION = ("torchvision", "torchvision.datasets", "torchvision.datasets.utils")
_SUPPORTED = ("adc_bits", "weight_bits", "stuck_fraction", "r_line_ohm", "r_source_ohm")
_SUPPORTED_MAPPING = {
    "conv_mapping": "weight_stationary",
    "conv_bias": "digital",
    "slices": 1,
    "column_scales": False,
    "compensate_wires": False,
}


class _Stub(ModuleType):
    """An empty module from which any public name can be imported, as None."""

    def __getattr__(self, name: str) -> None:
        if name.startswith("__"):
            raise AttributeError(name)


@cache
def load() -> Any:
    """Import and return MemTorch. It imports torchvision only for image data sets, so that is replaced by stubs."""
    remedy = "Run scripts/install-memtorch in a checkout, or follow docs/memtorch.md."
    if importlib.util.find_spec("memtorch") is None:
        raise UserError(f"MemTorch is not installed. {remedy}")
    absent = [] if "torchvision" in sys.modules else _TORCHVISION
    sys.modules.update({name: _Stub(name) for name in absent})
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module("memtorch")
    except ImportError as error:
        raise UserError(f"MemTorch does not import: {str(error).splitlines()[0]}. {remedy}") from error
    finally:
        for name in absent:
            del sys.modules[name]


def device(name: str, **parameters: Any) -> Any:
    """Return one of MemTorch's memristor models.

    Args:
        name: "VTEAM", "Data_Driven", "Data_Driven2021" or "LinearIonDrift".
        **parameters: Arguments of that MemTorch class, such as `r_on` and `r_off` in ohms.

    Raises:
        UserError: If MemTorch is not installed, or refuses the parameters.
    """
    check_choice("hardware.device", name, _DEVICES)
    kind = getattr(load().bh.memristor, name)
    check_keys(
        "hardware.parameters",
        parameters,
        [parameter for parameter in inspect.signature(kind).parameters if parameter != "kwargs"],
    )
    try:
        return kind(**parameters)
    except Exception as error:  # MemTorch raises bare exceptions
        raise UserError(f"MemTorch's {name} refuses hardware.parameters: {error}") from error


def crossbar_hardware(memristor: Any, **settings: Any) -> CrossbarHardware:
    """Return crossbar hardware whose cells have the resistance range of a MemTorch device.

    Args:
        memristor: A model that `device` returned. Only its `r_on` and `r_off` are used.
        **settings: Any other fields of `CrossbarHardware`.
    """
    return CrossbarHardware(**with_range_of(memristor, settings))


def with_range_of(memristor: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a crossbar's settings with the device's resistances, or raise a `UserError` if they give others."""
    own = {"r_on_ohm": float(memristor.r_on), "r_off_ohm": float(memristor.r_off)}
    for name, ohm in own.items():
        if settings.get(name, ohm) not in (ohm, getattr(CrossbarHardware, name)):
            raise UserError(
                f"hardware.{name}={settings[name]} has no effect, since MemTorch's device sets the range. "
                f"Give the device's parameter {name.removesuffix('_ohm')} instead."
            )
    return {**settings, **own}


def sensor_hardware(vteam: Any, **settings: Any) -> RramHardware:
    """Return the hardware of an RRAM sensor with the range and dynamics of a MemTorch VTEAM device.

    Unless `settings` say otherwise, the device rests in the middle of its range and its thresholds have no spread.

    Args:
        vteam: What `device("VTEAM", ...)` returned.
        **settings: Fields of `RramHardware`, which win over those taken from the device.
    """
    if type(vteam).__name__ != "VTEAM":
        raise UserError(f"the sensor's dynamics can come from MemTorch's VTEAM, not from {type(vteam).__name__}.")
    from_device = {
        **{"r_min_ohm": vteam.r_on, "r_max_ohm": vteam.r_off, "r_rest_ohm": (vteam.r_on + vteam.r_off) / 2},
        **{"rise_threshold_v": vteam.v_off, "fall_threshold_v": -vteam.v_on, "threshold_spread_v": 0.0},
        **{"vteam_rise_per_s": vteam.k_off / vteam.d, "vteam_fall_per_s": -vteam.k_on / vteam.d},
        **{"vteam_rise_power": vteam.alpha_off, "vteam_fall_power": vteam.alpha_on},
    }
    return RramHardware(**{"device": "vteam", **from_device, **settings})


def unexpressed(hardware: CrossbarHardware) -> list[str]:
    """Return the names of the fields that matter on this hardware, and that `on_memtorch` has to leave out."""
    perfect = hardware.without_faults()
    names = [field.name for field in fields(hardware) if getattr(hardware, field.name) != getattr(perfect, field.name)]
    names += [name for name, usual in _SUPPORTED_MAPPING.items() if getattr(hardware, name) != usual]
    if hardware.repair != "none" and hardware.repairs():
        names.append("repair")
    if hardware.r_off_ohm is None:
        names.append("r_off_ohm")
    return [name for name in names if name not in _SUPPORTED]


@torch.no_grad()
def on_memtorch(model: nn.Module, chip: Chip, training_inputs: Tensor) -> nn.Module:
    """Return a copy of a converted model with its weights in MemTorch's layers, on the CPU.

    MemTorch applies its own models of the faults that it has. `unexpressed` names those that it lacks.

    Args:
        model: A model that `hwtrain.crossbar.convert` returned, whose crossbar layers are Linear, or Conv1d with no
            groups or dilation.
        chip: The chip that seeds MemTorch's draws. Its faults are not those of our chip with that number.
        training_inputs: A batch of the model's input, on which each layer's gain is fitted.

    Returns:
        The copy, for inference only.
    """
    model, hardware = copy.deepcopy(model).cpu().eval(), array_of(model).hardware
    for module in model.modules():  # or the array would go on expecting calls of the layers that are replaced
        drop_array_hooks(module)
    with _seeded_numpy(chip.stream_seed("memtorch") % 2**32):
        for layer in array_of(model).layers:
            if layer.name:
                model.set_submodule(layer.name, _Layer(layer, hardware))
            else:  # the model is this one layer
                model = _Layer(layer, hardware)
        model(training_inputs.cpu())
    return model


class _Layer(nn.Module):
    """A crossbar layer run by MemTorch. A Brevitas layer keeps its quantisers, and biases are digital."""

    plain: nn.Linear | nn.Conv1d
    gain: Tensor | None

    def __init__(self, layer: CrossbarLayer, hardware: CrossbarHardware) -> None:
        super().__init__()
        memtorch, digital, self.source = load(), layer.digital, layer.source
        weight, self.bias, _ = layer.source.weights(None, False)
        if weight.dim() > 3 or getattr(digital, "groups", 1) > 1 or getattr(digital, "dilation", (1,)) != (1,):
            raise UserError(f"layer {layer.name!r} is not a Linear or a plain Conv1d, so it cannot run on MemTorch.")
        if weight.dim() == 2:
            kind, self.plain = memtorch.mn.Linear, nn.Linear(weight.shape[1], len(weight), bias=False)
        else:
            plain = nn.Conv1d(
                weight.shape[1], len(weight), weight.shape[2], digital.stride, digital.padding, bias=False
            )
            kind, self.plain = memtorch.mn.Conv1d, plain
        self.plain.weight.copy_(weight)
        cell = {"r_on": hardware.r_on_ohm, "r_off": hardware.r_off_ohm or 1e6 * hardware.r_on_ohm}
        adc = {} if hardware.adc_bits is None else {"ADC_resolution": hardware.adc_bits, "quant_method": "linear"}
        shape = min(hardware.tile_rows, weight[0].numel()), min(hardware.tile_columns // 2, len(weight))
        self.patched = kind(self.plain, memtorch.bh.memristor.VTEAM, cell, tile_shape=shape, verbose=False, **adc)
        self.patched.bias, self.patched.forward_legacy_enabled, self.gain = None, False, None
        _apply_faults(self.patched, hardware, cell)

    def forward(self, x: Any) -> Any:
        x = self.source.values(entered := self.source.enter(x))
        y: Tensor = self.patched(x)
        if self.gain is None:  # a least-squares fit, as in MemTorch's own tuning, which uses random inputs
            self.gain = (y * self.plain(x)).double().sum() / y.double().square().sum().clamp(min=1e-300)
        y = y * float(self.gain)
        y = y if self.bias is None else y + self.bias.view(-1, *[1] * (self.plain.weight.dim() - 2))
        return self.source.leave(y, entered)


def _apply_faults(patched: Any, hardware: CrossbarHardware, cell: dict[str, float]) -> None:
    effects, (positive, negative) = load().bh.nonideality, patched.crossbars
    for crossbar in patched.crossbars:  # MemTorch would use the device's default resistances here
        crossbar.r_on_mean, crossbar.r_off_mean = cell["r_on"], cell["r_off"]
    if hardware.weight_bits is not None and hardware.weight_bits <= 16:
        effects.FiniteConductanceStates.apply_finite_conductance_states(patched, 2 ** (hardware.weight_bits - 1))
    stuck_on = hardware.stuck_fraction * hardware.stuck_on_share
    effects.DeviceFaults.apply_device_faults(patched, stuck_on, hardware.stuck_fraction - stuck_on, 0.0)
    if hardware.r_line_ohm or hardware.r_source_ohm:
        # MemTorch would solve the wires anew for every input. A tile is linear, so one solve for each row is enough.
        for pair in zip(positive.conductance_matrix, negative.conductance_matrix, strict=True):
            effective_s = solve_passive(
                torch.stack(pair, dim=-1).flatten(1), hardware.r_line_ohm, hardware.r_source_ohm
            )
            for side, tile_s in enumerate(pair):
                tile_s.copy_(effective_s[:, side::2])


def solve_passive(g_s: Tensor, r_line_ohm: float, r_source_ohm: float) -> Tensor:
    """Return the counterpart of `effective_conductance` for one tile, from MemTorch's solver."""
    (rows, columns), solve = g_s.shape, importlib.import_module(f"{load().__name__}.bh.crossbar.Passive").solve_passive
    currents_a: Tensor = solve(g_s.float(), torch.eye(rows), torch.zeros(rows, columns), r_source_ohm, r_line_ohm, rows)
    return currents_a


@contextmanager
def _seeded_numpy(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator inside the block, since MemTorch draws its faults from it."""
    generator: Any = np.random
    before = generator.get_state()
    generator.seed(seed)
    try:
        yield
    finally:
        generator.set_state(before)
