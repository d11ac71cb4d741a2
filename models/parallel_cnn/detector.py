"""The paper's network as a detector: its settings, its transfer to another patient, and its simulation in MemTorch."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from hwtrain import memtorch_backend
from hwtrain.chips import Chip, Hardware
from hwtrain.cost.table import Cost
from hwtrain.crossbar.nn.convolutions import BIAS_ROW
from hwtrain.errors import UserError, check_choice, check_integer
from hwtrain.training.abilities import Design, Exported, SecondOpinion, Stream
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.montage import examples, reads_by_channel
from hwtrain.utils.memory import check_fits

from ..torch_network.stages import CrossbarDetector, crossbar_of
from .designs import designs
from .levels import FLOOR, LevelNetwork
from .network import ParallelNetwork

_BYTES_FOR_A_WEIGHT = 100  # three stages, the optimiser and two cells
_PAPER_FILTERS, _PAPER_HIDDEN, _LEVEL_FILTERS = 32, 8, 4
_LONG_WINDOW = 128  # samples: twice the paper's, whose dense layer grows with the window
_PENALTY, _PENALTY_FOR_OTHERS = 3.0, 30.0  # on the first dense weights; only simple rules carry over to new subjects
# The usual epochs and learning rates. A network that starts as a regression on band-passes has little left to learn.
_AS_PUBLISHED = {"float": 20, "qat": 5, "hardware": 10}, {"float": 0.01, "qat": 0.005, "hardware": 0.006}
_FROM_A_REGRESSION = {"float": 3, "qat": 1, "hardware": 3}, {"float": 0.002, "qat": 0.001, "hardware": 0.001}


class ParallelCNN(CrossbarDetector):
    """`ParallelNetwork` or `LevelNetwork`, on crossbars. conf/model/parallel_cnn.yaml explains the settings."""

    usual_schedule = _AS_PUBLISHED
    design_columns: ClassVar = {
        "model.kernel_sizes": "Kernels",
        "model.blocks": "Blocks",
        "model.hidden": "Dense",
        "hardware.tile_rows": "Tile",
        "hardware.adc_bits": "Bits",
    }

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        kernel_sizes: Sequence[int] | None,
        filters: int | None,
        blocks: int,
        hidden: int | Sequence[int] | None,
        input_quantile: float | None,
        pooling: str | None = None,
        stride: int | None = None,
        by_channel: bool | None = None,
        **training: Any,
    ) -> None:
        quantile = 1 if input_quantile is None else input_quantile  # `_build` replaces it
        super().__init__(task, hardware, input_quantile=quantile, **training)
        check_choice("model.pooling", pooling or "pairs", ("pairs", "window"))
        check_integer("model.filters", filters, 1, or_none=True)
        check_integer("model.blocks", blocks, 1)
        check_integer("model.stride", stride, 1, or_none=True)
        widths = None if hidden is None else list(hidden) if isinstance(hidden, Sequence) else [hidden]
        for width in widths or ():
            check_integer("model.hidden", width, 1)
        if kernel_sizes is not None:
            length_key = "model.components" if task.features else "data.window_samples"
            _check_kernels(kernel_sizes, self.input_shape[1], length_key)
        # The settings as given. What a null stands for depends on the kind of network, so `_build` replaces it.
        self._paper_shape, self._schedule = self.input_shape, (training["epochs"], training["learning_rate"])
        self._kernel_sizes, self._filters, self._hidden, self._stride = kernel_sizes, filters, widths, stride
        self._blocks, self._input_quantile, self._by_channel = blocks, input_quantile, by_channel
        self._start: Mapping[str, Tensor] = {}

        can_pool_window = self.any_channels and blocks == 1
        wants_window = pooling == "window" or bool(by_channel)
        if wants_window and not (can_pool_window and pooling != "pairs"):
            raise UserError(
                f"model.{'by_channel' if by_channel else 'pooling=window'} reads the samples of each channel through "
                "one block. It needs model.pooling=window, model.blocks=1, model.pool_channels=true and no prediction."
            )
        is_long = len(task.channels) > 1 and task.window_samples >= _LONG_WINDOW
        self._pooling_is_free = pooling is None and can_pool_window and not wants_window
        self._build(wants_window or (self._pooling_is_free and is_long))
        self.register_load_state_dict_pre_hook(
            lambda model, weights, prefix, *_: model._match_weights(_under_prefix(prefix, weights))
        )

    def _build(self, pools_window: bool) -> None:
        task, shape = self.task, self._paper_shape
        filters = self._filters or (_LEVEL_FILTERS if pools_window else _PAPER_FILTERS)
        widths = ([] if pools_window else [_PAPER_HIDDEN]) if self._hidden is None else self._hidden
        sizes = self._kernel_sizes or _usual_kernels(shape[1], pools_window)
        stride = self._stride or (_odd(min(sizes) // 5) if pools_window else 1)
        self.by_channel = reads_by_channel(self._by_channel, task) and pools_window
        self.pools_window, self.pools_logits = pools_window, self.any_channels and not pools_window
        self.input_quantile = self._input_quantile or (0.99 if task.features or pools_window else 0.75)
        self.usual_schedule = _FROM_A_REGRESSION if pools_window and not widths else _AS_PUBLISHED
        self.set_schedule(*self._schedule)
        self.input_shape = (len(task.channels), task.window_samples) if pools_window else shape

        def new_network() -> LevelNetwork | ParallelNetwork:
            if pools_window:
                return LevelNetwork(task, sizes, filters, widths, stride, self.by_channel)
            return ParallelNetwork(*shape, len(task.classes), sizes, filters, widths, self._blocks, stride)

        with torch.device("meta"):
            weights = sum(weight.numel() for weight in new_network().parameters())
        check_fits(_BYTES_FOR_A_WEIGHT * weights, f"{weights:,} weights", "Lower model.filters or model.hidden.")
        rows = len(task.channels) if self.any_channels else 1
        self.bytes_per_window = 12 * rows * filters * sum(shape[1] - size for size in sizes) // stride
        network = new_network()
        self.adopt(network, {name for name, _ in network.named_modules() if network.has_signed_input(name)})

    def _match_weights(self, weights: Mapping[str, Tensor]) -> None:
        """If `model.pooling` is null, rebuild the network as the kind that these weights belong to."""
        pools_window, device = "float_network.centre" in weights, self.device
        if self._pooling_is_free and "float_network.output.weight" in weights and pools_window != self.pools_window:
            self._build(pools_window)
            self.to(device)

    @staticmethod
    def designs(config: Mapping[str, Any], task: Task, seed: int) -> Iterator[Design]:
        """Yield the candidates of the paper's Algorithm 1 that the `search` settings allow."""
        length = config["model"]["components"] if task.features else task.window_samples
        left_open = {"model.pooling": "pairs"} if config["model"].get("pooling", "") is None else {}
        return (design | left_open for design in designs(config["search"], length, seed))

    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Start a stage from the one before it or, after `start_from`, from the other model's."""
        super().begin_stage(stage, training)
        network = self.network(stage)
        if self._start:
            network.load_state_dict(self._carried_over(stage, self._start))
            network.get_submodule("branches").requires_grad_(False)
        if stage == "float" and isinstance(network, LevelNetwork):
            signals_v, labels = (torch.cat(column) for column in zip(*examples(training), strict=True))
            penalty = _PENALTY if self.task.subjects == 1 else _PENALTY_FOR_OTHERS
            network.fit(self._rows(signals_v.to(self.device)), labels, penalty)

    def start_from(self, weights: Mapping[str, Tensor], epochs: int) -> None:
        """Start each stage from another model's, with the convolutions frozen. The inputs are fitted anew."""
        self._match_weights(weights)
        for stage in self.stages:
            copy.deepcopy(self.network(stage)).load_state_dict(self._carried_over(stage, weights))
        self._start, self.transferred_epochs = weights, epochs

    def _carried_over(self, stage: str, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Return the weights to start from. A `LevelNetwork` keeps its own dense layers, which depend on channels."""
        own, theirs = self.network(stage).state_dict(), _under_prefix(f"{stage}_network.", weights)
        if any(key.endswith(BIAS_ROW) and theirs.get(key, 1) != own[key] for key in own):
            # Their ranges suit another `hardware.conv_bias`, so only their weights are taken.
            return own | {key: theirs[key] for key in theirs if ".digital." in key}
        if not self.pools_window:
            return theirs
        return own | {key: theirs[key] for key in theirs if key.startswith("branches.")}

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency of the last stage for one window."""
        cost, network = super().cost(hardware, figures), self.float_network
        if not isinstance(network, LevelNetwork) or cost.usage is None:
            return cost
        return cost.using(operations=cost.usage.operations + network.operations(len(self.task.channels)))

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the tiles' conductances or netlists, and a manifest with the digital steps around them."""
        (files, manifest), network = super().export(file_format, chip, step_s), self.float_network
        if not isinstance(network, LevelNetwork):
            return files, manifest
        usual = network.montage.usual.tolist() if self.by_channel else None
        return files, {**manifest, "levels": {"floor": FLOOR, "usual": usual, "centre": network.centre.tolist()}}

    def second_opinion(self, hardware: Hardware) -> SecondOpinion:
        """Return the last stage as MemTorch simulates it, and the settings that MemTorch cannot express."""
        memtorch_backend.load()
        design = crossbar_of(hardware)

        def on_chips(chips: Sequence[Chip], training: Epochs) -> Stream:
            network = self._mapped("hardware", design, training)
            x = self._rows(training.windows.sample().to(self.device))

            def stream_on(group: Sequence[Chip]) -> Stream:
                patched = [memtorch_backend.on_memtorch(network, chip, x[:: len(x) // 256 + 1]) for chip in group]

                def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
                    outputs = torch.stack([on_chip(self._rows(signals_v).cpu()) for on_chip in patched])
                    return self._pooled(outputs.to(self.device), signals_v)

                return logits

            return self.behind_amplifiers(design, chips, stream_on)

        return SecondOpinion(on_chips, [name for name in memtorch_backend.unexpressed(design) if name != "frontend"])


def _odd(stride: int) -> int:
    """Round a stride up to an odd one. An even one samples a rhythm whose period is a power of two in few phases."""
    return stride | 1


def _under_prefix(prefix: str, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}


def _usual_kernels(length: int, pools_window: bool) -> list[int]:
    """Return the default kernel sizes: the paper's two, which share a tile's rows, or one that fills a tile.

    The longer kernel is for `pooling=window`, where slow rhythms need it.
    """
    first = min(64 if pools_window else 32, length // 2)
    return [first, max(1, first // 2 if pools_window else first - 2)]


def _check_kernels(sizes: Sequence[int], length: int, length_key: str) -> None:
    if not isinstance(sizes, list | tuple) or not sizes:
        raise UserError(f"model.kernel_sizes={sizes!r} is not valid: give a list, such as [32,30].")
    for size in sizes:
        check_integer("model.kernel_sizes", size, 1)
        if size >= length:
            raise UserError(
                f"model.kernel_sizes has {size}, which leaves no room in {length_key}={length}. "
                "Shorten the kernel or lengthen the input."
            )
