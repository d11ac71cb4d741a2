"""The tiles that the layers of one converted model share, and the chip that is in use."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.crossbar.grid import Levels, significance
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.layers import CrossbarLayer, Reading
from hwtrain.crossbar.layout import Layout
from hwtrain.crossbar.programming import Programmed, Programmer, Targets


class Loaded(NamedTuple):
    """A programmed chip, with the share of it that each layer reads."""

    programmed: Programmed
    readings: dict[str, Reading]


class Array:
    """The tiles of one converted model, which programs its layers and keeps track of the chip in use.

    Layers that share a tile load each other's wires, so all of them are programmed together, once per pass. A pass is
    one call of the model, or of any module in it. Hooks on those modules mark where it starts and ends.
    """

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
        self._last: tuple[Tensor, Programmed] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | dict.fromkeys(("pinned_load", "_pass_owner", "_in_pass", "_last"))

    def watch(self, root: nn.Module) -> None:
        """Hook every module that holds a crossbar layer. Hooks also keep torch's fused transformer path away."""
        self._root = root
        for module in root.modules():
            if any(isinstance(inner, CrossbarLayer) for inner in module.modules()):
                module.register_forward_pre_hook(self._start_pass, with_kwargs=True)
                module.register_forward_hook(self._end_pass, always_call=True)

    @property
    def programmer(self) -> Programmer:
        """The `Programmer` for the layers' present layout, built on first use."""
        if self._programmer is None:
            footprints = [layer.footprint() for layer in self.layers]
            layout = Layout(footprints, self.hardware.tile_rows, self.hardware.tile_columns)
            self._programmer = Programmer(self.hardware, layout, self.exact_wire_gradients)
        return self._programmer

    def forget_layout(self) -> None:
        """Drop the layout and every chip programmed with it, so that the next pass builds them anew."""
        self._programmer = self._in_pass = self._last = self.pinned_load = None

    @contextmanager
    def having(self, **attributes: Any) -> Iterator[None]:
        """Set attributes for the length of a block."""
        before = {name: getattr(self, name) for name in attributes}
        self.__dict__.update(attributes)
        try:
            yield
        finally:
            self.__dict__.update(before)

    def reading(self, layer: CrossbarLayer) -> Reading:
        """Return the layer's share of the chip in use, programming that chip if this pass has not yet done so."""
        loaded = self.pinned_load or self._in_pass
        if loaded is None:
            default = self.tuned[0] if self.tuned else Chip()
            (loaded,) = self.load([self.pinned_chip or (Chip.fresh() if layer.training else default)])
            if self._pass_owner is not None:
                self._in_pass = loaded
        return loaded.readings[layer.name]

    def load(self, chips: Sequence[Chip]) -> list[Loaded]:
        """Program the present weights on these chips, and return each chip with its layers' readings."""
        levels = [layer.levels() for layer in self.layers]
        signed = torch.cat(
            [
                layer.arrange(layer_levels.signed).flatten()
                for layer, layer_levels in zip(self.layers, levels, strict=True)
            ]
        )
        importance = signed.new_tensor(significance(self.hardware)).square()
        targets = Targets(signed, importance.repeat(len(signed) // len(importance)))
        return [self._share_out(programmed, levels) for programmed in self._program(targets, chips)]

    def survey(self, module: nn.Module, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        """Run the digital model once where programming depends on the input: on its size, or on a DAC's range."""
        if self.bypassed or not any(layer.needs_survey for layer in self.layers):
            return
        unset = [layer.dac for layer in self.layers if layer.dac.unset]
        with self.having(bypassed=True, surveying=True), evaluating(module), torch.no_grad():
            module.forward(*args, **kwargs)
        for dac in unset:
            if not dac.unset:
                dac.warn_of_test_data()

    def _program(self, targets: Targets, chips: Sequence[Chip]) -> list[Programmed]:
        if len(chips) > 1:
            if self.tuned and self.tuned[0] in chips:
                return [self._program(targets, [chip])[0] for chip in chips]
            return self.programmer.program(targets, chips)
        (chip,), signed = chips, targets.signed
        cells = self.tuned[1].to(signed.device) if self.tuned and self.tuned[0] == chip else None
        if signed.requires_grad or signed.is_meta or chip.for_training or self.rewrites:
            return self.programmer.program(targets, chips, cells, self.rewrites)
        # An evaluation loop puts the same weights on the same chip for every batch.
        if self._last is None or self._last[1].chip != chip or not _identical(self._last[0], signed):
            self._last = signed, self.programmer.program(targets, chips, cells)[0]
        return [self._last[1]]

    def _share_out(self, programmed: Programmed, levels: Sequence[Levels]) -> Loaded:
        readings = {
            footprint.name: Reading(
                pairs.view(2, footprint.groups, footprint.rows, footprint.pairs),
                layer_levels.scale * gain,
                layer_levels,
            )
            for footprint, layer_levels, pairs, gain in zip(
                self.programmer.layout.footprints, levels, programmed.pairs, programmed.gains, strict=True
            )
        }
        return Loaded(programmed, readings)

    def _start_pass(self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        # An interrupt skips the closing hook, so the root, or the owner called again, always starts anew.
        if self._pass_owner is None or module is self._pass_owner or module is self._root:
            self._pass_owner, self._in_pass = module, None
            self.survey(module, args, kwargs)

    def _end_pass(self, module: nn.Module, args: Any, output: Any) -> None:
        if module is self._pass_owner:
            self._pass_owner = self._in_pass = None


class Tuning(nn.Module):
    """A module that saves `Array.tuned`, since retrained weights are of no use without their chip and placement."""

    def __init__(self, array: Array) -> None:
        super().__init__()
        self.array = array

    def get_extra_state(self) -> Tensor:
        """Return the tuned chip and its placement as one tensor, which is empty if the model was not retrained."""
        if self.array.tuned is None:
            return torch.zeros(0, dtype=torch.long, device="cpu")
        chip, cells = self.array.tuned
        return torch.cat(
            [torch.tensor([chip.index, chip.seed, chip.for_training], device="cpu"), cells.flatten().cpu()]
        )

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the tuned chip and its placement from what `get_extra_state` returned."""
        self.array.tuned = None
        if len(state):
            index, seed, for_training = state[:3].tolist()
            self.array.tuned = Chip(index, seed, bool(for_training)), state[3:].view(2, -1).clone()
        self.array.forget_layout()


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Put the model in evaluation mode inside the block, and give each module its own mode back afterwards."""
    modes = [(module, module.training) for module in model.modules()]
    model.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training


def _identical(a: Tensor, b: Tensor) -> bool:
    return (a.dtype, a.device, a.is_inference()) == (b.dtype, b.device, b.is_inference()) and torch.equal(a, b)
