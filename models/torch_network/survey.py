"""Tracing a network: which layers it calls, what their inputs are, and how many multiplications each does."""

import copy
import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from hwtrain.chips import seeded
from hwtrain.crossbar.mapping.qat import LAYERS
from hwtrain.crossbar.nn.calling import evaluating

_PROBE_SCALES = (0.01, 0.1, 1.0, 1.0, 10.0, 100.0)
_ONE_FOR_EACH_OUTPUT = ("mul", "div", "pow", "square", "addcmul", "lerp", "_prelu_kernel")  # and normalisations


def layer_inputs(network: nn.Module, x: Tensor) -> dict[str, list[Tensor]]:
    """Return the inputs of each dense and convolution layer that the network calls on `x`, in order of first call."""
    inputs: dict[str, list[Tensor]] = {}

    def recorder(name: str) -> Callable[..., None]:
        def record(layer: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
            given = args[0] if args else kwargs["input"]
            inputs.setdefault(name, []).append(getattr(given, "value", given).clone())  # it may be changed in place

        return record

    with ExitStack() as hooks, evaluating(network), torch.no_grad():
        for name, layer in network.named_modules():
            if isinstance(layer, LAYERS):
                hooks.enter_context(layer.register_forward_pre_hook(recorder(name), with_kwargs=True))
        network(x)
    return inputs


def signed_layers(network: nn.Module, shape: Iterable[int]) -> set[str]:
    """Return the layers whose input can be negative. The others, such as one after a ReLU, get unsigned DACs.

    It is tried with random weights and inputs of many sizes, so that the answer does not depend on the training.
    """
    signed = set[str]()
    for probe, x in _random_trials(network, shape):
        signed |= {name for name, calls in layer_inputs(probe, x).items() if not all((x >= 0).all() for x in calls)}
    return signed


@torch.no_grad()
def gives_probabilities(network: nn.Module, shape: Iterable[int]) -> bool:
    """Return whether the outputs stay from 0 to 1 whatever the weights, as after a final sigmoid or softmax."""
    outputs = torch.stack([probe(x) for probe, x in _random_trials(network, shape)]).nan_to_num()
    return bool(outputs.min() >= 0 and 0 < outputs.max() <= 1)


def _random_trials(network: nn.Module, shape: Iterable[int]) -> Iterator[tuple[nn.Module, Tensor]]:
    """Yield a copy of the network, with new random weights and running means each time, and an input for it."""
    probe, generator = copy.deepcopy(network).eval(), torch.Generator().manual_seed(0)
    means = [buffer for name, buffer in probe.named_buffers() if "mean" in name and buffer.is_floating_point()]
    for scale in 2 * _PROBE_SCALES:
        for weight in (*probe.parameters(), *means):
            weight.data.normal_(0, 1 / math.sqrt(max(1, math.prod(weight.shape[1:]))), generator=generator)
        yield probe, scale * torch.randn(4, *shape, generator=generator)


def unfuse(network: nn.Module, x: Tensor) -> list[str]:
    """Replace each module that only merges a chain of its layers by that chain, and return the modules' names.

    Such a module, like braindecode's CombinedConv, uses its layers' weights without calling them, so a crossbar would
    never see them. A chain takes its place only if it gives the same output.
    """
    called, replaced = layer_inputs(network, x), []
    for name, module in list(network.named_modules())[1:]:
        layers = dict(module.named_children())
        if not layers or any(
            not isinstance(layer, LAYERS) or f"{name}.{key}" in called for key, layer in layers.items()
        ):
            continue
        chain = nn.Sequential(OrderedDict(layers))
        if chain.state_dict().keys() == module.state_dict().keys() and _same_output(network, module, chain, x):
            network.set_submodule(name, chain)
            replaced.append(name)
    return replaced


def multiplications(network: nn.Module, window: Tensor) -> Counter[str]:
    """Return how many multiplications each module does itself for a batch of one window.

    Matrix products and convolutions count in full. A normalisation, and a product, quotient or power of elements, count
    one for each output, and an FFT of N real values N log2 N. Work on the weights alone is left out, since it is not
    repeated for each window.
    """
    once, twice = (_counted(network, torch.cat([window] * copies)) for copies in (1, 2))
    return twice - once


def _same_output(network: nn.Module, module: nn.Module, chain: nn.Module, x: Tensor) -> bool:
    calls: list[tuple[Any, ...]] = []
    with module.register_forward_pre_hook(lambda _, args: calls.append(args)), evaluating(network), torch.no_grad():
        network(x)
    module, chain = copy.deepcopy((module, chain))  # they still share their layers
    with suppress(Exception), seeded(0, x.device), torch.no_grad():  # most modules are no chain, and may fail as one
        for weight in module.parameters():  # a bias that starts at 0 would hide a difference
            weight.normal_()
        (given,) = calls[0]
        fused, chained = (form.eval()(100 * given) for form in (module, chain))
        return bool(fused.shape == chained.shape and (fused - chained).abs().max() < 1e-4 * fused.abs().max())
    return False


class _Counting(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts, self.running = Counter[str](), [""]

    def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        output, name = operation(*args, **(kwargs or {})), operation.overloadpacket.__name__.rstrip("_")
        first = output[0] if isinstance(output, tuple) else output
        if operation.overloadpacket in flop_registry:
            flops = flop_registry[operation.overloadpacket](*args, **(kwargs or {}), out_val=output)
            self.counts[self.running[-1]] += flops // 2  # a multiplication and an addition are two
        elif name in ("mv", "addmv", "dot"):
            self.counts[self.running[-1]] += args[name == "addmv"].numel()
        elif name.startswith("_fft_"):
            signal = max(args[0], first, key=Tensor.numel)
            halvings = sum(math.log2(signal.shape[dimension]) for dimension in args[1])
            self.counts[self.running[-1]] += round((1 + signal.is_complex()) * signal.numel() * halvings)
        elif name in _ONE_FOR_EACH_OUTPUT or "norm" in name.split("_"):
            self.counts[self.running[-1]] += first.numel()
        return output


def _counted(network: nn.Module, x: Tensor) -> Counter[str]:
    counting = _Counting()

    def leave(*_: Any) -> None:
        counting.running.pop()

    with ExitStack() as hooks, evaluating(network), _plain_kernels():
        for name, module in network.named_modules():
            hooks.enter_context(module.register_forward_pre_hook(lambda *_, name=name: counting.running.append(name)))
            hooks.enter_context(module.register_forward_hook(leave))
        with counting:
            network(x.clone().requires_grad_().clone())
    return counting.counts


@contextmanager
def _plain_kernels() -> Iterator[None]:
    """Turn off the fused kernels of recurrent layers and attention, which would hide their matrix products.

    Some are off only while gradients are enabled.
    """
    mkldnn: Any = torch.backends.mkldnn  # its `flags` block would change the precision settings too
    was_enabled, mkldnn.enabled = mkldnn.enabled, False
    try:
        with sdpa_kernel(SDPBackend.MATH), torch.enable_grad():
            yield
    finally:
        mkldnn.enabled = was_enabled
