"""The tiles that the layers of one converted model share, and the chip that is in use."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, PhysicalLayer, part_of
from hwtrain.crossbar.device.cell_model import CellModel
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.layout import Layout
from hwtrain.crossbar.mapping.levels import Levels
from hwtrain.crossbar.mapping.programming import Programmed, Programmer
from hwtrain.crossbar.nn import checkpointing
from hwtrain.crossbar.nn.calling import evaluating, keeping_state
from hwtrain.crossbar.nn.checkpointing import CallHistory, CallRecord, WriteRecord
from hwtrain.crossbar.nn.layers import CrossbarLayer, Mode, ProgrammedLayer
from hwtrain.crossbar.nn.outline import Outline, names_in
from hwtrain.crossbar.nn.physical import Chooser, choosers_of
from hwtrain.crossbar.nn.snapshots import Snapshot
from hwtrain.crossbar.nn.wrapping import UNTRACEABLE, Wrapper, compute_weights
from hwtrain.utils.tracers import refuse_tracing, uncompiled

NOT_CALLED = "the model has not called it, so any use of its weights is digital"
ADDED = "it was added after convert"


class _Use(IntEnum):
    """What a pass is for. The later ones are the more likely to have training data."""

    EVALUATION = 0
    GRADIENTS = 1  # in evaluation mode, in which a pretrained model is often retrained
    TRAINING = 2


class LoadedChip(NamedTuple):
    """A chip that is programmed with the model's weights, and each layer's part of it by name."""

    programmed: Programmed
    layers: dict[str, ProgrammedLayer]
    write: WriteRecord
    weights: dict[str, Snapshot]  # as they were when they were written
    has_gradients: bool


class TunedChip(NamedTuple):
    """The chip that `finetune` retrained the weights for, and the placement of the weights on it."""

    chip: Chip
    cells: Tensor


@dataclass
class _Passes:
    """Which forward pass is running, and which layers have been called."""

    owner: nn.Module | None = None  # the module whose call started the present pass
    choosers: Sequence[Chooser] = ()  # of the other physical layers in that module
    fresh: Chip | None = None  # the training chip of those layers
    called_now: set[str] = field(default_factory=set)
    called_ever: frozenset[str] = frozenset()
    root_has_run: bool = False
    ranges_from: _Use | None = None  # the kind of pass that the converters took their ranges from


@dataclass
class _Cache:
    """Programmed chips that are kept for reuse. A copy of the model starts with none."""

    pinned: LoadedChip | None = None  # for the block of `Array.pinned`
    in_pass: LoadedChip | None = None  # for the present pass
    repeated: LoadedChip | None = None  # for the calls that checkpoints repeat
    last: tuple[Tensor, Programmed] | None = None  # for the next batch of an evaluation, with the levels written


class Array:
    """The tiles of one converted model. It programs the layers and keeps track of the chip in use.

    Layers that share a tile load each other's wires, so all of them are programmed together, once per pass. A pass is
    one call of the model, or of any module in it. Hooks on those modules mark where it starts and ends. A model whose
    layers have several kinds of hardware has an array for each.

    The model may change after its conversion, so each pass first brings the array up to date with it. `equip` is then
    called with the array, if it has other layers than before.
    """

    def __init__(
        self, hardware: CrossbarHardware, exact_wire_gradients: bool, part: int, equip: Callable[["Array"], None]
    ) -> None:
        self.hardware, self.exact_wire_gradients = hardware, exact_wire_gradients
        self.part = part  # its number among the model's arrays, which gives it random draws of its own
        self.left_digital: dict[str, str] = {}  # the reasons, by layer
        self.tuned: TunedChip | None = None
        self.undoes_wire_loss = False  # whether each output's digital scale makes up for the loss in the wires
        self.mode = Mode()
        self._passes, self._cache, self._calls = _Passes(), _Cache(), CallHistory[CallRecord]()
        self.outline, self._equip = Outline(), equip
        self._programmer: Programmer | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A copy is outside every pass and every `with` block that has set the mode, and has no pending backward pass.
        passes = replace(self._passes, owner=None, choosers=(), fresh=None)
        return vars(self) | {"mode": Mode(), "_passes": passes, "_cache": _Cache(), "_calls": CallHistory()}

    @property
    def layers(self) -> list[CrossbarLayer]:
        """The model's layers that are on the tiles."""
        return self.outline.layers

    @property
    def reasons(self) -> dict[nn.Module, str]:
        """Why each module that is known to run digitally does so."""
        by_name = self.left_digital | dict.fromkeys(self.uncalled, NOT_CALLED)
        return {module: by_name[name] for module, name in self.outline.names.items() if name in by_name}

    def attach(self, root: nn.Module) -> None:
        """Make `root` the converted model, as it is now: only its layers are on the tiles, under their present names.

        Every module that holds a physical layer is hooked. The hooks also disable torch's fused transformer path.
        """
        if (change := self.outline.update(root)) is None:
            return
        renamed, names = change.renamed, self.outline.names
        self.left_digital = {renamed[name]: reason for name, reason in self.left_digital.items() if name in renamed}
        if change.has_other_layers:
            self._passes.called_ever, self._passes.root_has_run = frozenset(), False
            self.forget_layout()
            self._equip(self)
        for module in names:
            hooks = module._forward_pre_hooks.values()
            holds_physical = any(isinstance(inner, PhysicalLayer) for inner in names_in(module))
            if (holds_physical or self._is_in(module)) and self._start_pass not in hooks:
                module.register_forward_pre_hook(self._start_pass, with_kwargs=True)
                module.register_forward_hook(self._end_pass, always_call=True)
        number_parts(arrays_among(names))
        if change.added:
            warnings.warn(f"These layers stay digital: {', '.join(change.added)} ({ADDED}).", stacklevel=1)

    def follow(self, model: nn.Module, modules: dict[nn.Module, str]) -> None:
        """Bring the array up to date for a model that holds some of its layers, and has these modules.

        If the converted model has been dropped, one with all its layers takes over.
        """
        root = self.outline.root
        if root is not None or all(layer in modules for layer in self.outline.placed):
            self.attach(model if root is None else root)
        for module in modules:
            if isinstance(module, CrossbarLayer) and module.array is self:
                self.outline.check_holds(module)

    def prepare_state(self, layer: CrossbarLayer) -> None:
        """Follow the model before a layer is saved or loaded, since the first layer holds the array's own state."""
        if self.outline.is_first_outdated(layer):
            self.attach(cast(nn.Module, self.outline.root))

    def _is_in(self, module: nn.Module) -> bool:
        return self in arrays_among(names_in(module))

    def prefix_in(self, model: nn.Module) -> str:
        """Return the prefix of the layers' names in a larger model that holds the converted one."""
        return next((f"{name}." for name, module in model.named_modules() if module is self.outline.root and name), "")

    @property
    def programmer(self) -> Programmer:
        """The `Programmer` for the layers' present layout, built on first use."""
        if self._programmer is None:
            footprints = [layer.footprint() for layer in self.outline.placed]
            layout = Layout(footprints, self.hardware.tile_rows, self.hardware.tile_columns)
            self._programmer = Programmer(self.hardware, layout, self.exact_wire_gradients)
        return self._programmer

    @property
    def uncalled(self) -> list[str]:
        """The names of the layers that no pass has called. It is empty until the whole model has run."""
        passes = self._passes
        return [layer.name for layer in self.layers if passes.root_has_run and layer.name not in passes.called_ever]

    @property
    def awaiting_input(self) -> list[str]:
        """The names of the layers in use that cannot be programmed until they have seen an input."""
        return [layer.name for layer in self.layers if layer.needs_dry_run and layer.name not in self.uncalled]

    def forget_layout(self) -> None:
        """Drop the layout and every chip programmed with it, so that the next pass builds them anew."""
        self._programmer, self._cache = None, _Cache()
        self.outline.renew_stand_ins()

    @contextmanager
    def in_mode(self, **changes: Any) -> Iterator[None]:
        """Change these fields of the `Mode` inside the block."""
        before, self.mode = self.mode, replace(self.mode, **changes)
        try:
            yield
        finally:
            self.mode = before

    @contextmanager
    def pinned(self, loaded: LoadedChip, **changes: Any) -> Iterator[None]:
        """Run all passes inside the block on a chip that is already programmed, with these changes to the `Mode`."""
        with self.in_mode(chip=loaded.write.chip, **changes):
            before, self._cache.pinned = self._cache.pinned, loaded
            try:
                yield
            finally:
                self._cache.pinned = before

    def begin_call(self, layer: CrossbarLayer) -> tuple[ProgrammedLayer, CallRecord | None]:
        """Return the layer's part of the chip in use, and the record to give to `end_call`."""
        self.outline.check_holds(layer)
        is_repeated = layer.name in self._passes.called_now
        self._passes.called_now.add(layer.name)
        if (earlier := self._calls.repeated(layer.name)) is not None:
            layer.dac.replayed, layer.adc.replayed = earlier.ranges
            layer.read_count = copy(earlier.read_count)
            return self._chip_of_repeat(earlier).layers[layer.name], None
        layer.dac.is_repeated = layer.adc.is_repeated = is_repeated
        layer.read_count = self.mode.read_counts[layer.name] if self.mode.read_counts else None
        key = checkpointing.random_key() if checkpointing.may_be_repeated(layer.training) else None
        loaded, programmed_here = self._chip_for(layer)
        if key is None:
            return loaded.layers[layer.name], None
        sequence, read_count = checkpointing.sequence_number(), copy(layer.read_count)
        call = CallRecord(key, sequence, loaded.write, programmed_here, torch.is_grad_enabled(), read_count)
        return loaded.layers[layer.name], call

    def end_call(self, layer: CrossbarLayer, call: CallRecord | None) -> None:
        """Record a call with the ranges that it used, if a checkpoint may repeat it."""
        if call is not None:
            self._calls.add(layer.name, call._replace(ranges=(layer.dac.range(), layer.adc.range())))
        layer.dac.replayed = layer.adc.replayed = None

    def load(self, chips: Sequence[Chip], bias_drives: dict[str, Tensor | None] | None = None) -> list[LoadedChip]:
        """Program the present weights on these chips. By default the bias rows have their present drives."""
        with checkpointing.outside_checkpoints():
            random_before = torch.get_rng_state() if self.mode.rewrites else None
            layers = self.outline.placed
            bias_drives = bias_drives or {layer.name: layer.bias_drive() for layer in layers}
            for layer in layers:
                compute_weights(layer)
                compute_weights(layer.owner)
            levels = [layer.levels(bias_drives[layer.name]) for layer in layers]
            signed = [layer.arrange(own.signed).flatten(2) for layer, own in zip(layers, levels, strict=True)]
            shapes = [(layer.name, *own.shape) for layer, own in zip(layers, signed, strict=True)]
            if shapes != [footprint[:4] for footprint in self.programmer.layout.footprints]:
                self.forget_layout()  # a layer has been given weights of another shape
            programmed = self._program(torch.cat([own.flatten() for own in signed]), chips)
            by_layer = [self._split_by_layer(each, levels) for each in programmed]
        weights, random_after = {layer.name: Snapshot(layer) for layer in self.layers}, torch.get_rng_state()
        writes = [WriteRecord(chip, bias_drives, random_before, random_after) for chip in chips]
        has_gradients = torch.is_grad_enabled()
        return [LoadedChip(*each, weights, has_gradients) for each in zip(programmed, by_layer, writes, strict=True)]

    def dry_run(self, module: nn.Module, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        """Run the digital model once, if programming needs the size of an input or a DAC's range and lacks it."""
        if self.mode.bypassed or not self.awaiting_input or not self._is_in(module):
            return
        unset = [layer.dac for layer in self.layers if layer.dac.unset]
        with (
            in_mode_of(arrays_among(names_in(module)), bypassed=True),
            self.in_mode(dry_run=True),
            evaluating(module),
            keeping_state(module, (Wrapper,)),
            torch.no_grad(),
        ):
            module.forward(*args, **kwargs)
        for dac in unset:
            if not dac.unset:
                dac.warn_of_test_data()

    def _chip_for(self, layer: CrossbarLayer) -> tuple[LoadedChip, bool]:
        """Return the chip in use, and whether it had to be programmed for this call."""
        loaded = self._cache.pinned or self._cache.in_pass
        if loaded is None:
            (loaded,) = self.load([self.mode.chip or (Chip.fresh() if layer.training else self._evaluation_chip)])
        elif (torch.is_grad_enabled() and not loaded.has_gradients) or loaded.weights[layer.name].is_outdated(layer):
            (loaded,) = self.load([loaded.write.chip], loaded.write.bias_drives)
        else:
            return loaded, False
        if self._cache.pinned is not None:
            self._cache.pinned = loaded
        elif self._passes.owner is not None:
            self._cache.in_pass = loaded
        return loaded, True

    @property
    def _evaluation_chip(self) -> Chip:
        return self.tuned.chip if self.tuned else Chip()

    def _chip_of_pass(self, is_training: bool) -> Chip | None:
        """Return the chip of the model's other physical layers. They are nominal while the crossbars are bypassed."""
        if self.mode.bypassed or self.mode.chip:
            return None if self.mode.bypassed else self.mode.chip
        if not (is_training or any(layer.training for layer in self.layers)):
            return self._evaluation_chip
        self._passes.fresh = self._passes.fresh or Chip.fresh()
        return self._passes.fresh

    def _chip_of_repeat(self, call: CallRecord) -> LoadedChip:
        """Return the chip that a call ran on, for a checkpoint that repeats it.

        A reentrant checkpoint, whose first call has no gradients, differentiates its repeat and frees the graph. So the
        chip of such a repeat is not kept for the next.
        """
        write, loaded = call.write, self._cache.in_pass or (self._cache.repeated if call.had_gradients else None)
        if loaded is None or loaded.write is not write:
            with torch.random.fork_rng([]), checkpointing.outside_checkpoints(always=True):
                if write.random_before is not None:
                    torch.set_rng_state(write.random_before)
                loaded = self.load([write.chip], write.bias_drives)[0]._replace(write=write)
            self._cache.in_pass, self._cache.repeated = loaded, loaded if call.had_gradients else None
        if call.programmed_here:
            torch.set_rng_state(write.random_after)
        return loaded

    def _program(self, signed: Tensor, chips: Sequence[Chip]) -> list[Programmed]:
        own = [part_of(chip, self.part) for chip in chips]
        if len(chips) > 1:
            if self.tuned and self.tuned.chip in chips:
                return [self._program(signed, [chip])[0] for chip in chips]
            return self.programmer.program(signed, own)
        (chip,) = own
        cells = self.tuned.cells.to(signed.device) if self.tuned and self.tuned.chip == chips[0] else None
        if cells is not None and cells.shape[1] != len(signed):  # that placement was made for other layers
            cells = None
        if signed.requires_grad or signed.is_meta or chip.for_training or self.mode.rewrites:
            return self.programmer.program(signed, own, cells, self.mode.rewrites)
        # An evaluation loop puts the same weights on the same chip for every batch.
        last = self._cache.last
        if last is None or last[1].chip != chip or not _identical(last[0], signed) or self._cells_changed(last[1]):
            last = self._cache.last = signed, self.programmer.program(signed, own, cells)[0]
        return [last[1]]

    def _cells_changed(self, programmed: Programmed) -> bool:
        """Return whether a user's `CellModel`, which may depend on anything, now writes other conductances."""
        return isinstance(self.hardware.cell, CellModel) and not self.programmer.is_current(programmed)

    def _split_by_layer(self, programmed: Programmed, levels: Sequence[Levels]) -> dict[str, ProgrammedLayer]:
        gains: Sequence[Tensor | float] = programmed.gains
        if self.undoes_wire_loss:
            by_column = self.programmer.column_gains(programmed, [len(own.scale) for own in levels])
            gains = [gain * other for gain, other in zip(gains, by_column, strict=True)]
        layers, footprints = {}, self.programmer.layout.footprints
        for footprint, own, pairs, gain in zip(footprints, levels, programmed.pairs, gains, strict=True):
            matrices = pairs.view(2, footprint.groups, footprint.rows, footprint.pairs)
            scale = own.scale * gain if isinstance(gain, Tensor) else own.scale
            layers[footprint.name] = ProgrammedLayer(matrices, scale, own, programmed)
        return layers

    def _start_pass(self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        refuse_tracing(*UNTRACEABLE)
        uncompiled(self._enter)(module, args, kwargs)

    def _end_pass(self, module: nn.Module, args: Any, output: Any) -> None:
        uncompiled(self._leave)(module, output is not None)

    def _enter(self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        passes, root = self._passes, self.outline.root
        # A KeyboardInterrupt skips `_end_pass`, so a call of the root, or another of the owner, always starts a pass.
        if not (passes.owner is None or module is passes.owner or module is root):
            return
        if root is not None:
            self.attach(root)
        passes.choosers = choosers_of(self.outline.names)
        passes.owner, passes.called_now, passes.fresh, self._cache.in_pass = module, set(), None, None
        for chooser in passes.choosers:
            chooser.of_pass = self._chip_of_pass
        if not self.mode.bypassed and self._cache.pinned is None:
            self._discard_evaluated_ranges(module)
        self.dry_run(module, args, kwargs)

    def _discard_evaluated_ranges(self, module: nn.Module) -> None:
        """Discard ranges from an evaluated batch once training begins, also in layers that stay in evaluation mode."""
        passes = self._passes
        if passes.ranges_from is _Use.TRAINING:
            return
        layers = self.layers
        is_training = module.training or any(layer.training for layer in layers)
        use = _Use.TRAINING if is_training else _Use.GRADIENTS if torch.is_grad_enabled() else _Use.EVALUATION
        converters = (converter for layer in layers for converter in (layer.dac, layer.adc))
        if passes.ranges_from is None:
            passes.ranges_from = use if any(converter.unset for converter in converters) else _Use.TRAINING
        elif use > passes.ranges_from:
            passes.ranges_from = use
            for converter in converters:
                converter.forget_evaluation()

    def _leave(self, module: nn.Module, has_output: bool) -> None:
        passes = self._passes
        if module is not passes.owner:
            return
        for chooser in passes.choosers:
            chooser.of_pass = None
        passes.owner = self._cache.in_pass = None
        for layer in self.layers:
            layer.dac.end_pass()
            layer.adc.end_pass()
        if not passes.called_ever >= passes.called_now:
            passes.called_ever |= passes.called_now
        if module is self.outline.root and has_output and not self.mode.bypassed:
            self._cache.repeated = None
            if not passes.root_has_run:
                passes.root_has_run = True
                if names := ", ".join(self.uncalled):
                    warnings.warn(f"These layers stay digital: {names} ({NOT_CALLED}).", stacklevel=1)


@contextmanager
def in_mode_of(arrays: Iterable[Array], **changes: Any) -> Iterator[None]:
    """Change these fields of each array's `Mode` inside the block."""
    with ExitStack() as stack:
        for array in arrays:
            stack.enter_context(array.in_mode(**changes))
        yield


def arrays_among(modules: Iterable[nn.Module]) -> list[Array]:
    """Return the arrays that these modules run on, each once."""
    return list(dict.fromkeys(cast(Array, layer.array) for layer in modules if isinstance(layer, CrossbarLayer)))


def number_parts(arrays: Sequence[Array]) -> None:
    """Give arrays from separate conversions different numbers. A retrained one keeps the faults that it knows."""
    taken = {array.part for array in arrays if array.tuned}
    for array in arrays:
        if not array.tuned:
            while array.part in taken:
                array.part += 1
            taken.add(array.part)


def _identical(a: Tensor, b: Tensor) -> bool:
    return (a.dtype, a.device, a.is_inference()) == (b.dtype, b.device, b.is_inference()) and torch.equal(a, b)
