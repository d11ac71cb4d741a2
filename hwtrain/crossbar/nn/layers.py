"""The base class of layers that multiply on crossbar tiles, and the dense layer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, Self

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.digital import BREVITAS_LAYERS, BrevitasSource, TorchSource
from hwtrain.crossbar.mapping.driving import bit_planes, block_currents
from hwtrain.crossbar.mapping.layout import Footprint
from hwtrain.crossbar.mapping.levels import Levels, significance, to_levels
from hwtrain.crossbar.mapping.programming import Programmed, Programmer
from hwtrain.crossbar.nn.checkpointing import CallRecord
from hwtrain.crossbar.nn.wrapping import UNTRACEABLE, Wrapper
from hwtrain.crossbar.ops.noise.read_noise import Noise, ReadCount
from hwtrain.crossbar.ops.quantise.converters import Converter
from hwtrain.crossbar.ops.readout.dispatch import read
from hwtrain.crossbar.ops.readout.reference import Read, column_currents, digitised
from hwtrain.errors import UserError
from hwtrain.utils.precision import full_precision
from hwtrain.utils.tracers import refuse_tracing, uncompiled

_CURRENTS_AT_ONCE = 1 << 22  # the most column currents that are computed at once to set an ADC's range
_OBSERVED_READS = 1024  # enough for an ADC to track its range in training
_USUAL_BATCH = 128


class ProgrammedLayer(NamedTuple):
    """One layer's part of a programmed chip: all that it needs in order to multiply."""

    pairs: Tensor  # (2, groups, rows, pairs): effective conductances, in units of one full weight
    scale: Tensor  # (outputs,): the digital gain
    levels: Levels
    chip: Programmed


@dataclass(frozen=True)
class Mode:
    """How the layers of an `Array` run for now. `in_mode` replaces it inside a `with` block."""

    bypassed: bool = False  # the layers run their digital originals
    dry_run: bool = False  # a DAC that drives a bias row, and has no range yet, takes one from the layer's input
    chip: Chip | None = None  # with None, training draws a fresh chip for each pass, and evaluation keeps one
    rewrites: bool = False  # each pass draws new write errors for that chip
    read_counts: Mapping[str, ReadCount] | None = None  # read noise by layer; with None, each call has a random seed


class SharedTiles(Protocol):
    """What a layer needs of the `Array` whose tiles it shares with the model's other layers."""

    hardware: CrossbarHardware
    mode: Mode

    @property
    def programmer(self) -> Programmer:
        """The object that places the layers on the tiles and writes their cells."""

    def begin_call(self, layer: "CrossbarLayer") -> tuple[ProgrammedLayer, CallRecord | None]:
        """Return the layer's part of the chip in use, and the record to give to `end_call`."""

    def end_call(self, layer: "CrossbarLayer", call: CallRecord | None) -> None:
        """Record that the layer has computed its output."""

    def forget_layout(self) -> None:
        """Place the layers anew before the next pass."""

    def prepare_state(self, layer: "CrossbarLayer") -> None:
        """Follow the model before a layer is saved or loaded."""


class CrossbarLayer(Wrapper):
    """The base class of layers that multiply on crossbar tiles.

    For inputs from a DAC, y = scale x the sum over blocks of (ADC(positive column) - ADC(negative column)).
    """

    is_convolution = False

    def __init__(self, digital: nn.Module, name: str, array: SharedTiles) -> None:
        super().__init__(digital)
        self.name, self.array = name, array
        self.source = BrevitasSource(digital, name) if isinstance(digital, BREVITAS_LAYERS) else TorchSource(digital)
        self.read_count: ReadCount | None = None  # the present call's stream of read noise, if the mode gives one
        hardware = array.hardware
        if hardware.idle_settings() and hardware != hardware.without_faults():
            hardware.check_idle_settings()
        self._bias_in_array = self.is_convolution and hardware.conv_bias == "array"
        self._reads_exactly = hardware.reads_exactly
        like: Tensor = self.weight.detach()
        like = like.new_empty((), dtype=torch.promote_types(like.dtype, torch.float32))
        dac_bits = None if self.source.input_bits <= (hardware.input_bits or 0) else hardware.input_bits
        self.dac = Converter(dac_bits, hardware.learn_ranges, like)
        self.adc = Converter(hardware.adc_bits, hardware.learn_ranges, like)
        self.train(digital.training)

    @property
    def owner(self) -> nn.Module:
        """The module that holds the weights as its parameters."""
        owner: nn.Module = vars(self.digital).get("owner", self.digital)
        return owner

    @property
    def has_bias_row(self) -> bool:
        """Whether the layer has a bias, and that is a row of the array."""
        return self._bias_in_array and self.digital.bias is not None

    def forward(self, input: Any) -> Any:  # torch's layers call their argument `input`, and callers may name it
        """Return the layer's output on the chip in use, in the shape that the digital layer gives."""
        refuse_tracing(*UNTRACEABLE)
        if isinstance(input, Tensor) and not input.is_floating_point():
            if input.is_complex():
                raise UserError(f"layer {self.name!r} got complex inputs. Split them into real and imaginary parts.")
            input = input.to(self.weight.dtype)
        self.fit_to_input(self.source.values(input))
        if self.array.mode.dry_run and self.needs_dry_run:
            self.dac.observe(self.source.values(input))
        if self.array.mode.bypassed:
            return self.digital(input)
        entered = self.source.enter(input)
        # A quantiser would clip an infinity to a plausible value. Adding 0 x the input makes it a NaN, which shows.
        x = self.source.values(entered).add(self.source.values(input).detach(), alpha=0)
        with full_precision(x):
            programmed, call = uncompiled(self.array.begin_call)(self)
            try:
                y = self._compute(self._through_dac(x.to(programmed.pairs.dtype), entered), programmed)
            finally:
                uncompiled(self.array.end_call)(self, call)
        return self.source.leave(y.to(x.dtype), entered, self.has_bias_row, self._reads_exactly)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        self.array.prepare_state(self)
        super()._save_to_state_dict(destination, prefix, keep_vars)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any) -> None:
        self.array.prepare_state(self)
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def levels(self, bias_drive: Tensor | None = None) -> Levels:
        """Return the present weights as the levels to program, for this drive of the bias row or the present one."""
        hardware = self.array.hardware
        weights = self.source.weights(hardware.weight_bits, hardware.column_scales, self.has_bias_row)
        return to_levels(weights, hardware, self.bias_drive() if bias_drive is None else bias_drive)

    @property
    def needs_dry_run(self) -> bool:
        """Whether the layer must see an input before it can be programmed."""
        return self._drives_bias_by_dac and self.dac.unset

    def bias_drive(self) -> Tensor | None:
        """Return the input of the bias row, if there is one: the highest code of the layer's DAC."""
        if not self.has_bias_row:
            return None
        if (full_scale := self.source.full_scale()) is not None:
            return full_scale.to(torch.promote_types(self.dac.full_scale.dtype, torch.float32))
        return self.dac.largest().detach()  # 1 for a perfect DAC

    def _through_dac(self, x: Tensor, entered: Any) -> Tensor:
        """Return the input after the DAC, or unchanged if it already has few enough bits."""
        if self.dac.bits is None:
            return x
        if self.source.arriving_bits(entered) > self.dac.bits or self.array.hardware.depends_on_drive:
            converted: Tensor = self.dac(x)
            return converted
        if self._drives_bias_by_dac and self.dac.should_observe():
            self.dac.observe(x)
        return x

    @property
    def _drives_bias_by_dac(self) -> bool:
        return self.has_bias_row and self.dac.bits is not None and math.isinf(self.source.input_bits)

    def footprint(self) -> Footprint:
        """Return the rows and column pairs that the layer takes on the tiles."""
        groups, weight = getattr(self.digital, "groups", 1), self.digital.weight
        rows = math.prod(weight.shape[1:]) + self.has_bias_row
        pairs = len(weight) // groups * self.array.hardware.pairs_per_weight
        return Footprint(self.name, groups, rows, pairs, self.is_convolution)

    def arrange(self, signed: Tensor) -> Tensor:
        """Return `Levels.signed` as (groups, rows, outputs, slices), the order of the footprint."""
        return torch.unflatten(signed, 0, (getattr(self.digital, "groups", 1), -1)).transpose(1, 2)

    def stand_in(self) -> Self:
        """Return a layer that shares these weights and can be programmed, but has no reference to the array."""
        modules = {name: self._modules[name] for name in ("digital", "dac", "adc")}
        array = SimpleNamespace(hardware=self.array.hardware)
        stand_in = object.__new__(type(self))
        vars(stand_in).update(vars(self), array=array, _modules=modules, _forward_pre_hooks={}, _forward_hooks={})
        return stand_in

    def fit_to_input(self, x: Tensor) -> None:
        """Adapt the mapping to an input before it is used. Only a staggered convolution needs to."""

    def _compute(self, x: Tensor, programmed: ProgrammedLayer) -> Tensor:
        raise NotImplementedError

    def _multiply(self, x: Tensor, taps: Tensor, programmed: ProgrammedLayer) -> Tensor:
        """Return (batch, outputs, positions) for x of (batch, features). `ops.readout.dispatch` explains `taps`."""
        hardware, outputs = self.array.hardware, len(programmed.scale)
        scale = programmed.scale[:, None] if programmed.scale.stride(0) else programmed.scale[0]  # a scalar is faster
        if programmed.levels.bias_drive is not None:
            x = torch.cat([programmed.levels.bias_drive.expand(len(x), 1), x], dim=1)
        if hardware.depends_on_drive and len(x) and not self.dac.is_perfect:
            y = self._read_by_voltage(x, taps, programmed)
        else:
            y, step = self._read(x, taps, programmed.pairs)
            scale = scale if step is None else scale * step
        if hardware.pairs_per_weight > 1:
            slice_weights = torch.stack([y.new_full((), value) for value in significance(hardware)])
            y = y.unflatten(1, (-1, hardware.pairs_per_weight)).mT @ slice_weights
        y = y.contiguous().view(len(x), outputs, y.shape[1] * y.shape[2] // outputs)
        y = y * scale if y.requires_grad or scale.requires_grad else y.mul_(scale)
        bias = programmed.levels.digital_bias
        return y if bias is None else y.add_(bias[:, None])

    def _read(self, x: Tensor, taps: Tensor, g: Tensor, currents: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """Return the sums over blocks, and their unit if that is the ADC's step. `currents` replaces x @ g if given."""
        hardware, adc, step, codes = self.array.hardware, self.adc, None, None
        if adc.bits is not None and adc.should_observe():
            if currents is not None:
                adc.observe(currents)
            elif adc.histogram is not None:
                for part in x.split(max(1, _CURRENTS_AT_ONCE * hardware.tile_rows // (len(taps) * g.numel()))):
                    adc.observe(column_currents(part, taps, g, hardware.tile_rows))
            else:
                reads = min(_OBSERVED_READS, _CURRENTS_AT_ONCE * hardware.tile_rows / g.numel())
                stride = math.ceil(len(x) * len(taps) / reads) or 1
                adc.observe(column_currents(x.detach()[::stride], taps, g.detach(), hardware.tile_rows))
        if adc.bits is not None and not adc.is_perfect:
            step, codes = adc.grid()
            # Divide the smaller factor by the step. They round differently, so the actual batch size must not decide.
            x, g = (x / step, g) if taps.shape[0] == 1 and g.shape[-1] >= _USUAL_BATCH else (x, g / step)
            currents = None if currents is None else currents / step
        noise = uncompiled(self._next_noise)(len(x), len(taps), g) if hardware.read_noise else None
        this_read = Read(taps, hardware.tile_rows, codes, noise)
        y = read(x, g, this_read) if currents is None else digitised(currents, x, g, this_read)
        return y, step

    def _next_noise(self, batch: int, positions: int, g: Tensor) -> Noise:
        hardware, count = self.array.hardware, self.read_count or ReadCount.fresh()
        return count.advance(hardware.read_noise, batch, positions, g, hardware.tile_rows)

    def _read_by_voltage(self, x: Tensor, taps: Tensor, programmed: ProgrammedLayer) -> Tensor:
        """Return a read of non-ohmic cells or of bit-serial inputs, in the units of x @ `programmed.pairs`."""
        hardware, (step, full_scale, bits) = self.array.hardware, self._input_codes(x)
        drives, plane_weights, volts_per_input, currents = x, None, hardware.v_read_v / full_scale, None
        if hardware.is_bit_serial:
            planes, plane_weights = bit_planes(x, step, full_scale, bits)
            if self.has_bias_row:  # the bias row gets the highest code, at its own drive
                planes[..., 0] = bit_planes(full_scale, step, x[0, 0], bits)[0][:, None]
            drives = planes.flatten(0, 1)
        if not hardware.wires.perfect:
            programmer, chip = self.array.programmer, programmed.chip
            drives_v = volts_per_input * drives[:, taps].flatten(0, 1)
            blocks = programmer.layout.placed_blocks(chip.cells, self.name)
            currents_a = block_currents(drives_v, chip.conductance_s, blocks, hardware)
            currents = (currents_a / (volts_per_input * programmer.weight_s)).to(x.dtype)
        elif hardware.iv_scale_v is not None:  # with perfect wires, ohmic cells give the same currents at these drives
            iv_scale = hardware.iv_scale_v / volts_per_input
            drives = iv_scale * (drives / iv_scale).sinh()
        y, adc_step = self._read(drives, taps, programmed.pairs, currents)
        y = y if adc_step is None else y * adc_step
        if plane_weights is None:
            return y
        y = (plane_weights.view(-1, 1, 1, 1) * torch.unflatten(y, 0, (bits, -1))).sum(dim=0)
        if x.requires_grad:  # a bit has no gradient, so the inputs get that of an analog read
            y = y + read(x - x.detach(), programmed.pairs.detach(), Read(taps, hardware.tile_rows, None, None))
        return y

    def _input_codes(self, x: Tensor) -> tuple[Tensor, Tensor, int]:
        """Return the inputs' step, full scale and bits. With a perfect DAC, an input of 1 is full scale."""
        if self.dac.bits is not None:
            return self.dac.grid()[0] if self.dac.bits > 1 else self.dac.largest(), self.dac.largest(), self.dac.bits
        if (full_scale := self.source.full_scale()) is None:
            return x.new_ones(()), x.new_ones(()), 1
        return self.digital.input_quant.scale().detach().reshape(()), full_scale, int(self.source.input_bits)


class CrossbarLinear(CrossbarLayer):
    """A dense layer on crossbar tiles. Its bias is added digitally."""

    def _compute(self, x: Tensor, programmed: ProgrammedLayer) -> Tensor:
        if x.dim() == 0 or x.shape[-1] != self.digital.in_features:
            raise UserError(f"layer {self.name!r} takes {self.digital.in_features} features, not {tuple(x.shape)}.")
        taps = torch.arange(x.shape[-1], device=x.device).view(1, 1, -1)
        y = self._multiply(x.reshape(-1, x.shape[-1]), taps, programmed).squeeze(-1)
        return y.reshape(*x.shape[:-1], self.digital.out_features)
