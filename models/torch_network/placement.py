"""The report's section on what runs on crossbars and what stays digital."""

import copy
from collections import Counter
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.nn.calling import copied
from hwtrain.crossbar.nn.composite import Composite, CrossbarTransposed
from hwtrain.crossbar.nn.parts import in_mode
from hwtrain.report.sections import Section, Table
from hwtrain.report.wording import percent

from .survey import multiplications

_CAPTION = (
    "Counted for one window. Matrix products and convolutions count in full. A normalisation, and a product, quotient "
    "or power of elements, count one for each output, and an FFT of N real values N log2 N. Activations and other "
    "functions are digital too, but are not counted. The digital parts are simulated exactly."
)


def placement(network: nn.Module, converted: nn.Module, window: Tensor) -> dict[str, Any]:
    """Return the multiplications of one window, the share of them on crossbars, and a row for each digital part."""
    counts, array = multiplications(copy.deepcopy(network).cpu(), window.cpu()), array_of(converted)
    total, on_crossbars = max(counts.total(), 1), {layer.name for layer in array.layers}
    for name, count in _of_composites(converted, window).items():  # the rest of such a layer's work stays digital
        counts[name] += count
        counts[name.rpartition(".products.")[0]] -= count
    counts = +counts
    parts = [
        {
            "name": name,
            "type": type(network.get_submodule(name)).__name__,
            "multiplications": counts[name],
            "share": counts[name] / total,
            "reason": array.left_digital.get(name, "it computes this in its own forward"),
        }
        for name in {**counts, **array.left_digital}
        if name not in on_crossbars
    ]
    share = sum(counts[name] for name in on_crossbars) / total
    return {
        "multiplications": total,
        "crossbar_share": share,
        "digital": sorted(parts, key=lambda part: -part["share"]),
    }


def _of_composites(converted: nn.Module, window: Tensor) -> Counter[str]:
    """Return the multiplications of each crossbar layer that is a part of another, such as an LSTM."""
    if not any(isinstance(module, Composite) for module in converted.modules()):
        return Counter()
    network, counts = copied(converted).cpu().eval(), Counter[str]()

    def of_product(layer: Any, args: tuple[Tensor, ...], output: Tensor) -> None:
        counts[layer.name] += output.numel() * layer.digital.in_features

    def of_transposed(layer: Any, args: tuple[Tensor, ...], output: Tensor) -> None:
        counts[layer.products["kernels"].name] += args[0].numel() * layer.weight[0].numel()  # not those by zeros

    for module in network.modules():
        if isinstance(module, CrossbarTransposed):
            module.register_forward_hook(of_transposed)
        elif isinstance(module, Composite):
            for product in module.products.values():
                product.register_forward_hook(of_product)
    with in_mode(network, bypassed=True), torch.no_grad():
        network(window.cpu())
    return counts


def placement_section(placed: Mapping[str, Any], printed: bool) -> Section:
    """Return the section for what `placement` found."""
    sentence = (
        f"{percent(placed['crossbar_share'], 1)} of a window's {placed['multiplications']:,} multiplications run on "
        f"crossbars, and {percent(1 - placed['crossbar_share'], 1)} stay digital."
    )
    rows = [
        [
            *(part["name"] or "the network itself", part["type"]),
            *(f"{part['multiplications']:,}", percent(part["share"], 1), part["reason"]),
        ]
        for part in placed["digital"]
    ]
    table = Table(["Digital part", "Type", "Multiplications", "Share", "Why"], rows)
    return Section(
        "What stays digital", [sentence], table, caption=_CAPTION, printed=printed, results={"network": placed}
    )
