"""The tiles that the layers of one converted model share, and the chip that is in use."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, derive_seed
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.layout import Layout
from hwtrain.crossbar.mapping.levels import Levels
from hwtrain.crossbar.mapping.programming import Programmed, Programmer
from hwtrain.crossbar.nn import checkpointing as replay
from hwtrain.crossbar.nn.calling import evaluating as evaluating
from hwtrain.crossbar.nn.calling import keeping_state
from hwtrain.crossbar.nn.layers import CrossbarLayer, Reading
from hwtrain.crossbar.nn.snapshots import Snapshot
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.errors import UserError

NOT_CALLED = "the model has not called it, so any use of its weights is digital"


class Loaded(NamedTuple):
    """A programmed chip, with the share of it that each layer reads."""

    programmed: Programmed
    readings: dict[str, Reading]
    writing: replay.Writing
    weights: dict[str, Snapshot]  # as they were when they were written
    has_gradients: bool


class Array:
    """The tiles of one converted model, which programs its layers and keeps track of the chip in use.

    Layers that share a tile load each other's wires, so all of them are programmed together, once per pass. A pass is
    one call of the model, or of any module in it. Hooks on those modules mark where it starts and ends. A model whose
    layers have several kinds of hardware has an array for each.
    """

    # Class attributes, so that a model that an earlier release pickled has them too.
    part = 0  # of a chip with several arrays, each has draws of its own
    calls: replay.Calls | None = None
    called: frozenset[str] = frozenset()
    has_run = False
    undoes_wire_loss = False  # with each output's digital scale
    read_counts: dict[str, ReadCount] | None = None  # by layer. Without them, each call has a random stream.
    _replayed: Loaded | None = None

    def __init__(self, hardware: CrossbarHardware, exact_wire_gradients: bool) -> None:
        self.hardware, self.exact_wire_gradients = hardware, exact_wire_gradients
        self.layers: list[CrossbarLayer] = []
        self.left_digital: dict[str, str] = {}
        self.bypassed = False  # layers run their digital originals
        self.surveying = False
        self.pinned_chip: Chip | None = None
        self.pinned_load: Loaded | None = None
        self.rewrites = False  # each pass draws new write errors for the pinned chip
        self.tuned: tuple[Chip, Tensor] | None = None  # a chip and the placement that the weights were retrained for
        self._root: nn.Module | None = None
        self._programmer: Programmer | None = None
        self._pass_owner: nn.Module | None = None
        self._in_pass: Loaded | None = None
        self._called_in_pass: set[str] = set()
        self._last: tuple[Tensor, Programmed] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | dict.fromkeys(("pinned_load", "_pass_owner", "_in_pass", "_last", "_replayed"))

    def watch(self, root: nn.Module) -> None:
        """Hook every module that holds one of its layers. Hooks also keep torch's fused transformer path away."""
        self._root = root
        for module in root.modules():
            if any(isinstance(inner, CrossbarLayer) and inner.array is self for inner in module.modules()):
                module.register_forward_pre_hook(self._start_pass, with_kwargs=True)
                module.register_forward_hook(self._end_pass, always_call=True)

    def prefix_in(self, model: nn.Module) -> str:
        """Return what comes before its layers' names in a model that holds the converted one."""
        return next((f"{name}." for name, module in model.named_modules() if module is self._root and name), "")

    @property
    def programmer(self) -> Programmer:
        """The `Programmer` for the layers' present layout, built on first use."""
        if self._programmer is None:
            footprints = [layer.footprint() for layer in self.layers]
            layout = Layout(footprints, self.hardware.tile_rows, self.hardware.tile_columns)
            self._programmer = Programmer(self.hardware, layout, self.exact_wire_gradients)
        return self._programmer

    @property
    def uncalled(self) -> list[str]:
        """The layers that no pass has called, once the whole model has run."""
        return [layer.name for layer in self.layers if self.has_run and layer.name not in self.called]

    def forget_layout(self) -> None:
        """Drop the layout and every chip programmed with it, so that the next pass builds them anew."""
        self._programmer = self._in_pass = self._last = self.pinned_load = self._replayed = None

    @contextmanager
    def having(self, **attributes: Any) -> Iterator[None]:
        """Set attributes for the length of a block."""
        before = {name: getattr(self, name) for name in attributes}
        self.__dict__.update(attributes)
        try:
            yield
        finally:
            self.__dict__.update(before)

    def begin_call(self, layer: CrossbarLayer) -> tuple[Reading, replay.Call | None]:
        """Return the layer's share of the chip in use, which is programmed if need be, and a call for `end_call`."""
        is_repeated, self.calls = layer.name in self._called_in_pass, self.calls or replay.Calls()
        self._called_in_pass.add(layer.name)
        if (earlier := self.calls.repeated(layer.name)) is not None:
            layer.dac.replayed, layer.adc.replayed = earlier.ranges
            layer.read_count = copy(earlier.read_count)
            return self._as_before(earlier).readings[layer.name], None
        layer.dac.is_repeated = layer.adc.is_repeated = is_repeated
        layer.read_count = self.read_counts[layer.name] if self.read_counts else None
        key = replay.random_key() if replay.may_be_repeated(layer.training) else None
        loaded = before = self.pinned_load or self._in_pass
        if loaded is None:
            default = self.tuned[0] if self.tuned else Chip()
            (loaded,) = self.load([self.pinned_chip or (Chip.fresh() if layer.training else default)])
        elif (torch.is_grad_enabled() and not loaded.has_gradients) or loaded.weights[layer.name].is_outdated(layer):
            (loaded,) = self.load([loaded.writing.chip], loaded.writing.drives)
        if self.pinned_load is not None:
            self.pinned_load = loaded
        elif self._pass_owner is not None:
            self._in_pass = loaded
        if key is None:
            return loaded.readings[layer.name], None
        how = loaded.writing, loaded is not before, torch.is_grad_enabled(), copy(layer.read_count)
        return loaded.readings[layer.name], replay.Call(key, torch._C._autograd._get_sequence_nr(), *how)

    def end_call(self, layer: CrossbarLayer, call: replay.Call | None) -> None:
        """Remember the ranges that a call used, if a checkpoint may repeat it."""
        if call is not None and self.calls is not None:
            self.calls.add(layer.name, call._replace(ranges=(layer.dac.range(), layer.adc.range())))
        layer.dac.replayed = layer.adc.replayed = None

    def load(self, chips: Sequence[Chip], drives: dict[str, Tensor | None] | None = None) -> list[Loaded]:
        """Program the present weights on these chips, and return each chip with its layers' readings."""
        with replay.outside_checkpoints():
            random_before = torch.get_rng_state() if self.rewrites else None
            drives = drives or {layer.name: layer.bias_drive() for layer in self.layers}
            for layer in self.layers:
                layer.compute_weights()
            levels = [layer.levels(drives[layer.name]) for layer in self.layers]
            signed = torch.cat(
                [layer.arrange(its.signed).flatten() for layer, its in zip(self.layers, levels, strict=True)]
            )
            readings = [
                (programmed, self._share_out(programmed, levels)) for programmed in self._program(signed, chips)
            ]
        weights, random_after = {layer.name: Snapshot(layer) for layer in self.layers}, torch.get_rng_state()
        return [
            Loaded(
                *chip_readings,
                replay.Writing(chip, drives, random_before, random_after),
                weights,
                torch.is_grad_enabled(),
            )
            for chip, chip_readings in zip(chips, readings, strict=True)
        ]

    def survey(self, module: nn.Module, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        """Run the digital model once where programming depends on the input: on its size, or on a DAC's range."""
        if self.bypassed or not any(layer.needs_survey and layer.name not in self.uncalled for layer in self.layers):
            return
        unset = [layer.dac for layer in self.layers if layer.dac.unset]
        with (
            having(module, bypassed=True),
            self.having(surveying=True),
            evaluating(module),
            keeping_state(module, (Wrapper,)),
            torch.no_grad(),
        ):
            module.forward(*args, **kwargs)
        for dac in unset:
            if not dac.unset:
                dac.warn_of_test_data()

    def _as_before(self, call: replay.Call) -> Loaded:
        """A reentrant checkpoint differentiates its repeat, so it cannot share one with another."""
        loaded = self._in_pass or (self._replayed if call.had_gradients else None)
        if loaded is None or loaded.writing is not call.writing:
            with torch.random.fork_rng([]), replay.outside_checkpoints(always=True):
                if call.writing.random_before is not None:
                    torch.set_rng_state(call.writing.random_before)
                loaded = self.load([call.writing.chip], call.writing.drives)[0]._replace(writing=call.writing)
            self._in_pass, self._replayed = loaded, loaded if call.had_gradients else None
        if call.programmed_here and call.writing.random_after is not None:
            torch.set_rng_state(call.writing.random_after)
        return loaded

    def _program(self, signed: Tensor, chips: Sequence[Chip]) -> list[Programmed]:
        own = [replace(chip, seed=derive_seed(chip.seed, "part", self.part)) if self.part else chip for chip in chips]
        if len(chips) > 1:
            if self.tuned and self.tuned[0] in chips:
                return [self._program(signed, [chip])[0] for chip in chips]
            return self.programmer.program(signed, own)
        (chip,) = own
        cells = self.tuned[1].to(signed.device) if self.tuned and self.tuned[0] == chips[0] else None
        if signed.requires_grad or signed.is_meta or chip.for_training or self.rewrites:
            return self.programmer.program(signed, own, cells, self.rewrites)
        # An evaluation loop puts the same weights on the same chip for every batch.
        if self._last is None or self._last[1].chip != chip or not _identical(self._last[0], signed):
            self._last = signed, self.programmer.program(signed, own, cells)[0]
        return [self._last[1]]

    def _share_out(self, programmed: Programmed, levels: Sequence[Levels]) -> dict[str, Reading]:
        gains: Sequence[Tensor | float] = programmed.gains
        if self.undoes_wire_loss:
            by_column = self.programmer.column_gains(programmed, [len(its.scale) for its in levels])
            gains = [gain * other for gain, other in zip(gains, by_column, strict=True)]
        return {
            footprint.name: Reading(
                pairs.view(2, footprint.groups, footprint.rows, footprint.pairs),
                layer_levels.scale * gain if isinstance(gain, Tensor) else layer_levels.scale,
                layer_levels,
                programmed,
            )
            for footprint, layer_levels, pairs, gain in zip(
                self.programmer.layout.footprints, levels, programmed.pairs, gains, strict=True
            )
        }

    def _start_pass(self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        # An interrupt skips the closing hook, so the root, or the owner called again, always starts anew.
        if self._pass_owner is None or module is self._pass_owner or module is self._root:
            self._pass_owner, self._in_pass, self._called_in_pass = module, None, set()
            self.survey(module, args, kwargs)

    def _end_pass(self, module: nn.Module, args: Any, output: Any) -> None:
        if module is not self._pass_owner:
            return
        self._pass_owner = self._in_pass = None
        for layer in self.layers:
            layer.dac.end_pass()
            layer.adc.end_pass()
        if not self.called >= self._called_in_pass:
            self.called |= self._called_in_pass
        if module is self._root and output is not None and not self.bypassed:
            self._replayed = None
            if not self.has_run:
                self.has_run = True
                if self.uncalled:
                    warnings.warn(
                        f"These layers stay digital: {', '.join(self.uncalled)} ({NOT_CALLED}).", stacklevel=1
                    )


def arrays_of(model: nn.Module) -> list[Array]:
    """Return the arrays of a converted model, or of a model with converted parts, or raise a `UserError`."""
    if not isinstance(model, nn.Module) or not (arrays := _arrays_in(model)):
        raise UserError("this is not a converted model: pass what hwtrain.crossbar.convert returned.")
    if len({array.part for array in arrays}) < len(arrays):  # parts that were converted apart
        for part, array in enumerate(arrays):
            array.part = part
    return arrays


@contextmanager
def having(model: nn.Module, **attributes: Any) -> Iterator[None]:
    """Set attributes of all of a model's arrays for the length of a block."""
    with ExitStack() as stack:
        for array in arrays_of(model):
            stack.enter_context(array.having(**attributes))
        yield


def _arrays_in(model: nn.Module) -> list[Array]:
    layers = (module for module in model.modules() if isinstance(module, CrossbarLayer))
    return list(dict.fromkeys(cast(Array, layer.array) for layer in layers))


def _identical(a: Tensor, b: Tensor) -> bool:
    return (a.dtype, a.device, a.is_inference()) == (b.dtype, b.device, b.is_inference()) and torch.equal(a, b)
