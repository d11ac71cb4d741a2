"""Setting the converters' ranges from training data."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence
from torch.overrides import TorchFunctionMode

from hwtrain.chips import Chip, seeded
from hwtrain.crossbar.nn.array import Array
from hwtrain.crossbar.nn.calling import Arguments, arguments_of, evaluating, keeping_state, required_inputs, tensors_in
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.parts import arrays_of, in_mode
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.crossbar.ops.quantise.converters import Converter
from hwtrain.crossbar.ops.quantise.histogram import Histogram
from hwtrain.crossbar.untrained import set_untrained_quantisers
from hwtrain.errors import UserError

_PRODUCTS = (
    *("linear", "bilinear", "matmul", "__matmul__", "__rmatmul__", "einsum", "tensordot", "inner"),
    *("mm", "bmm", "mv", "addmm", "baddbmm", "addmv"),
)
_ALSO_DIGITAL = "other code also multiplies by its weights, digitally"


def calibrate(model: nn.Module, inputs: Any) -> None:
    """Set the range of every DAC and ADC of a converted model from training inputs, in place.

    Earlier ranges are discarded. Each range comes from all the values that its converter sees on a training chip,
    whatever their order and their batches. NaN and infinity are left out, with a warning. Unless the DACs are perfect,
    Brevitas's activation quantisers that were never trained get a range too.

    Args:
        model: A model that `convert` returned, or one that holds such models.
        inputs: One batch of the model's input without labels, or an iterable of batches. A batch is a tensor, a tuple
            of positional arguments or a dict of named ones. The batches are read two or three times.
    """
    arrays, batches = arrays_of(model), _batches(model, inputs)
    layers = [module for module in model.modules() if isinstance(module, CrossbarLayer)]
    dacs, adcs = [layer.dac for layer in layers], [layer.adc for layer in layers]
    tensors = (tensor for batch in batches() for tensor in tensors_in(tuple(batch)) if tensor.numel())
    if not any(tensor.is_meta or tensor.to_dense().isfinite().any() for tensor in tensors):
        raise UserError("calibrate got no finite value: give it training data that is not empty, NaN or infinite.")
    if any(array.hardware.input_bits for array in arrays):
        set_untrained_quantisers(model, batches)
    with (
        _resetting_ranges([*dacs, *adcs]),
        evaluating(model),
        keeping_state(model, (Wrapper,)) as restore,
        torch.no_grad(),
    ):

        def run_all() -> None:
            for index, batch in enumerate(batches()):
                with seeded(index, batch.device):
                    batch.to(model)
                restore()

        with in_mode(model, bypassed=True):
            _find_digital_uses(model, arrays, next(batches()))
            restore()
            if unset := [layer.dac for layer in layers if layer.needs_dry_run]:
                with in_mode(model, dry_run=True), _measuring_ranges(unset, ()):
                    run_all()
        # The first round has perfect converters, so that no range depends on a guess. The second has the ranges found.
        still_perfect = [layer.adc for layer in layers if layer.array.hardware.depends_on_drive]
        for number, perfect in enumerate(([*dacs, *adcs], still_perfect)):
            with _on_training_chip(model, arrays, number), _measuring_ranges([*dacs, *adcs], perfect) as histograms:
                run_all()
    if not any(tensor.is_meta or tensor.any() for batch in batches() for tensor in tensors_in(tuple(batch))):
        for converter in (*dacs, *adcs):
            converter.reset_range()
        warnings.warn("The calibration inputs are all zero, so no range was set.", stacklevel=2)
    if any(histogram.has_non_finite for histogram in histograms):
        warnings.warn("Some calibration values are NaN or infinite. They were left out of the ranges.", stacklevel=2)


def _batches(model: nn.Module, inputs: Any) -> Callable[[], Iterator[Arguments]]:
    """Return a function that iterates over the batches. An iterator can be read only once, so it is stored."""
    is_one_call = type(inputs) is tuple and len(inputs) == required_inputs(model) > 1 and isinstance(inputs[0], Tensor)
    if is_one_call or isinstance(inputs, Tensor | Mapping | PackedSequence) or not isinstance(inputs, Iterable):
        inputs = [inputs]
    elif isinstance(inputs, Iterator):
        inputs = list(inputs)

    def batches() -> Iterator[Arguments]:
        is_empty = True
        for batch in inputs:
            if not tensors_in(dict(batch) if isinstance(batch, Mapping) else batch):
                raise UserError(f"calibrate got a {type(batch).__name__}: give each batch's inputs as tensors.")
            is_empty = False
            yield arguments_of(model, batch)
        if is_empty:
            raise UserError("calibrate got no inputs: give it at least one batch of training data.")

    return batches


@contextmanager
def _resetting_ranges(converters: Sequence[Converter]) -> Iterator[None]:
    """Reset the converters' ranges, and restore them if the block raises."""
    before = [{key: value.clone() for key, value in converter.state_dict().items()} for converter in converters]
    try:
        for converter in converters:
            converter.reset_range()
        yield
    except BaseException:
        for converter, state in zip(converters, before, strict=True):
            converter.load_state_dict(state)
        raise


@contextmanager
def _measuring_ranges(converters: Sequence[Converter], perfect: Sequence[Converter]) -> Iterator[list[Histogram]]:
    """Collect a histogram of each converter's input inside the block, and then set its range from that."""
    histograms = [Histogram(converter.full_scale) for converter in converters]
    try:
        for converter, histogram in zip(converters, histograms, strict=True):
            converter.histogram = histogram
        for converter in perfect:
            converter.is_perfect = True
        yield histograms
    finally:
        for converter in converters:
            converter.histogram, converter.is_perfect = None, False
    for converter, histogram in zip(converters, histograms, strict=True):
        converter.set_range(histogram)


@contextmanager
def _on_training_chip(model: nn.Module, arrays: Sequence[Array], number: int) -> Iterator[None]:
    chip = Chip(number, for_training=True)
    with in_mode(model, chip=chip), ExitStack() as stack:
        for array in arrays:
            stack.enter_context(array.pinned(array.load([chip])[0]))
        yield


def _find_digital_uses(model: nn.Module, arrays: Sequence[Array], batch: Arguments) -> None:
    """Record and warn of the layers whose weights the model also multiplies by digitally, as a tied decoder does."""
    layers = [layer for array in arrays for layer in array.layers]
    with ExitStack() as hooks, _DigitalProducts(layers) as products:
        for layer in layers:
            hooks.enter_context(layer.register_forward_pre_hook(lambda *_: products.nest(1)))
            hooks.enter_context(layer.register_forward_hook(lambda *_: products.nest(-1)))
        try:
            batch.to(model)
        except (TypeError, AttributeError) as error:
            if len(batch.args) != 1 or type(batch.args[0]) not in (tuple, list):
                raise
            kind = type(batch.args[0]).__name__
            raise UserError(
                f"calibrate got a {kind} that the model cannot take: give each batch's inputs alone."
            ) from error
    for array in arrays:
        used = [layer.name for layer in array.layers if layer in products.used]
        if names := [name for name in used if name not in array.left_digital]:
            array.left_digital |= dict.fromkeys(names, _ALSO_DIGITAL)
            warnings.warn(f"These layers stay digital in part: {', '.join(names)} ({_ALSO_DIGITAL}).", stacklevel=3)


class _DigitalProducts(TorchFunctionMode):
    """A torch function mode that collects in `used` the layers whose weights enter a product outside any layer."""

    def __init__(self, layers: Sequence[CrossbarLayer]) -> None:
        super().__init__()
        weights = ((weight, layer) for layer in layers for weight in layer.owner.parameters(recurse=False))
        self._layers = {id(weight): layer for weight, layer in weights if weight.dim() > 1}
        self._depth, self.used = 0, set[CrossbarLayer]()
        self._derived: list[Tensor] = []  # kept alive, so that no other tensor reuses their ids

    def nest(self, change: int) -> None:
        self._depth += change  # the number of crossbar layers whose calls are running

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, result = getattr(function, "__name__", ""), function(*args, **(kwargs or {}))
        if self._depth:
            return result
        operands = [tensor for tensor in tensors_in((args, kwargs)) if tensor.dim()]
        layers = [self._layers.get(id(tensor)) for tensor in (operands[:1] if name in ("to", "type_as") else operands)]
        if layers and all(layers):  # computed from weights alone, such as a normalised or transposed copy
            self._derived += tensors_in(result)
            self._layers |= {id(tensor): layers[0] for tensor in tensors_in(result) if layers[0] is not None}
        elif name in _PRODUCTS or name.startswith("conv"):
            self.used |= {layer for layer in layers if layer is not None}
        return result
