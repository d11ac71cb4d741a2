"""The parallel 1D-CNN on memristive crossbars: float, then quantised with Brevitas, then trained on chips."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, ClassVar

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from hwtrain import memtorch_backend
from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.cost.table import Cost
from hwtrain.crossbar import CrossbarHardware, calibrate, convert, finetune, qat, run_on_chips
from hwtrain.crossbar.conversion import array_of
from hwtrain.crossbar.devices import STUCK_OFF, STUCK_ON
from hwtrain.crossbar.exporting import FORMATS, exported
from hwtrain.crossbar.running import programmed
from hwtrain.errors import UserError, check_flag, check_integer, check_number
from hwtrain.memory import check_fits
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import CellMap, Detector, Exported, SecondOpinion, Stream, hardware_of
from hwtrain.training.pooling import live_channels, pool_channels
from hwtrain.training.schedule import check_schedule, cosine_adam

from .inputs import PrincipalInputs, RawInputs
from .parallel_network import ParallelNetwork

_CALIBRATION_BATCHES = 8
_EVALUATION_BATCH = 1024
_BYTES_FOR_A_WEIGHT = 100  # three stages, the optimiser and two cells
_LABEL_WEIGHT = 0.5  # beside the float model's outputs


class ParallelCNN(Detector):
    """conf/model/parallel_cnn.yaml explains the settings."""

    stages: ClassVar = {"float": "Float", "qat": "Quantised (QAT)", "hardware": "Hardware-aware"}
    evaluation_keys = ("finetune_steps",)
    formats = FORMATS
    hardware: CrossbarHardware

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        kernel_sizes: Sequence[int] | None,
        filters: int,
        blocks: int,
        hidden: int | Sequence[int],
        pool_channels: bool,
        remove_mean: bool,
        components: int,
        epochs: dict[str, int],
        learning_rate: dict[str, float],
        weight_decay: float,
        flip_sign: bool,
        distil_temperature: float | None,
        clip_sigmas: float | None,
        input_quantile: float | None,
        activation_quantile: float,
        exact_wire_gradients: bool,
        finetune_steps: int,
    ) -> None:
        super().__init__(task, _crossbar(hardware))
        check_integer("model.filters", filters, 1)
        check_integer("model.blocks", blocks, 1)
        for width in (widths := list(hidden) if isinstance(hidden, Sequence) else [hidden]):
            check_integer("model.hidden", width, 1)
        check_integer("model.components", components, 2)
        check_flag("model.pool_channels", pool_channels)
        check_flag("model.remove_mean", remove_mean)
        check_schedule(self.stages, epochs, learning_rate)
        check_number("model.weight_decay", weight_decay, at_least=0)
        check_number("model.distil_temperature", distil_temperature, above=0, or_none=True)
        check_number("model.clip_sigmas", clip_sigmas, above=1, or_none=True)
        check_number("model.input_quantile", input_quantile, above=0, at_most=1, or_none=True)
        check_number("model.activation_quantile", activation_quantile, above=0, at_most=1)
        check_flag("model.flip_sign", flip_sign)
        check_flag("model.exact_wire_gradients", exact_wire_gradients)
        check_integer("model.finetune_steps", finetune_steps, 1)
        self._epochs, self.learning_rate, self.weight_decay = epochs, learning_rate, weight_decay
        self.clip_sigmas, self.finetune_steps = clip_sigmas, finetune_steps
        self.flip_sign, self.any_channels = flip_sign and not task.features, pool_channels and not task.features
        self.input_quantile = input_quantile or (0.99 if task.features else 0.75)
        self.activation_quantile = activation_quantile
        self.distil_temperature, self.exact_wire_gradients = distil_temperature, exact_wire_gradients
        self._start: Mapping[str, Tensor] = {}

        self.inputs = PrincipalInputs(task, components) if task.features else RawInputs(remove_mean)
        channels = 1 if task.features or pool_channels else len(task.channels)
        length = components if task.features else task.window_samples
        sizes = _kernel_sizes(kernel_sizes, length, "model.components" if task.features else "data.window_samples")
        shape = channels, length, len(task.classes), sizes, filters, widths, blocks
        with torch.device("meta"):
            weights = sum(each.numel() for each in ParallelNetwork(*shape).parameters())
        check_fits(_BYTES_FOR_A_WEIGHT * weights, f"{weights:,} weights", "Lower model.filters or model.hidden.")
        rows = len(task.channels) if self.any_channels else 1
        self.bytes_per_window = 12 * rows * filters * sum(length - size for size in sizes)
        self.float_network = ParallelNetwork(*shape)
        self.qat_network = copy.deepcopy(self.float_network)
        for name, layer in _layers(self.float_network).items():
            signed = self.float_network.has_signed_input(name)
            self.qat_network.set_submodule(name, qat.quantised_like(layer, self.hardware, signed_input=signed))
        self.hardware_network = self._convert(self.qat_network, self.hardware)

    def network(self, stage: str) -> nn.Module:
        return self.get_submodule(f"{stage}_network")

    def epochs(self, stage: str) -> int:
        # With nothing to adapt to, the chip gets the software model itself.
        perfect = self.hardware == self.hardware.without_faults()
        return 0 if perfect and stage != "float" else self._epochs[stage]

    def begin_stage(self, stage: str, training: Epochs) -> None:
        if stage == "float":
            self.inputs.fit(training.windows.sample())
        elif stage == "qat":
            self._quantise(torch.cat([x for x, _ in self._batches(training, _CALIBRATION_BATCHES)]))
        else:
            self.hardware_network = self._convert(self.qat_network, self.hardware)
        if self._start:
            self.network(stage).load_state_dict(_below(f"{stage}_network.", self._start))
            self.network(stage).get_submodule("branches").requires_grad_(False)

    def start_from(self, weights: Mapping[str, Tensor], epochs: int) -> None:
        """Each stage starts from the other model's, with the convolutions frozen. The inputs are fitted anew."""
        for stage in self.stages:
            copy.deepcopy(self.network(stage)).load_state_dict(_below(f"{stage}_network.", weights))
        self._start, self.transferred_epochs = weights, epochs

    def end_stage(self, stage: str, training: Epochs) -> None:
        if stage == "hardware":
            self._calibrate(self.hardware_network, training)

    def augment(self, signals_v: Tensor) -> Tensor:
        if not self.flip_sign:
            return signals_v
        return signals_v * (2 * torch.randint(2, (len(signals_v), 1, 1), device=signals_v.device) - 1)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        return self._pooled(self.network(stage)(self._rows(signals_v)), signals_v)

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """The later stages also follow the float model's softened outputs, which say more than a label does."""
        from_labels, temperature = super().loss(signals_v, logits, labels), self.distil_temperature
        if self.stage == "float" or temperature is None:
            return from_labels
        with torch.no_grad():
            taught = (self.logits(signals_v, "float") / temperature).softmax(dim=-1)
        return temperature * nn.functional.cross_entropy(logits / temperature, taught) + _LABEL_WEIGHT * from_labels

    def configure_optimizers(self) -> OptimizerLRScheduler:
        parameters = [each for each in self.network(self.stage).parameters() if each.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [each for each in parameters if each.dim() > 1], "weight_decay": self.weight_decay},
            {"params": [each for each in parameters if each.dim() <= 1], "weight_decay": 0.0},  # biases and ranges
        ]
        return cosine_adam(groups, self.learning_rate[self.stage], self.trainer)

    def on_train_batch_end(self, *_: Any) -> None:
        if self.stage != "float" and self.clip_sigmas is not None:
            for layer in _layers(self.network(self.stage)).values():
                if layer.weight.requires_grad:
                    qat.clip_weights(layer, self.clip_sigmas, self.hardware.column_scales)

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        hardware = _crossbar(hardware)
        groups = [(network := self._mapped(stage, hardware, training), chips)]
        if hardware.repair == "finetune" and training is not None:
            groups = [(self._tuned(network, chip, training), [chip]) for chip in chips]

        def logits(signals_v: Tensor, places: Tensor | None = None) -> Tensor:
            x = self._rows(signals_v)
            outputs = [run_on_chips(each, x, own, batch_size=_EVALUATION_BATCH) for each, own in groups]
            return self._pooled(torch.cat(outputs), signals_v)

        return logits

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        network, task = self._convert(self.hardware_network, _crossbar(hardware)), self.task
        with seeded(0, self.device):
            example = self._rows(
                torch.randn(1, len(task.channels), len(task.features) or task.window_samples, device=self.device)
            )
            calibrate(network, example := torch.randn_like(example))
            return crossbar_cost(network, example, figures)

    def second_opinion(self, hardware: Hardware) -> SecondOpinion:
        memtorch_backend.load()
        design = _crossbar(hardware)

        def on_chips(chips: Sequence[Chip], training: Epochs) -> Stream:
            network, x = (
                self._mapped("hardware", design, training),
                self._rows(training.windows.sample().to(self.device)),
            )
            patched = [memtorch_backend.on_memtorch(network, chip, x[:: len(x) // 256 + 1]) for chip in chips]

            def logits(signals_v: Tensor, places: Tensor | None = None) -> Tensor:
                outputs = torch.stack([each(self._rows(signals_v).cpu()) for each in patched])
                return self._pooled(outputs.to(self.device), signals_v)

            return logits

        return SecondOpinion(on_chips, memtorch_backend.unexpressed(design))

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        files, manifest = exported(self.hardware_network, chip, file_format)
        inputs = {name: each.tolist() for name, each in self.inputs.state_dict().items()}
        inputs |= {"remove_mean": getattr(self.inputs, "remove_mean", False), "pool_channels": self.any_channels}
        return files, {"inputs": inputs, **manifest}

    def cell_maps(self, hardware: Hardware, chip: Chip, training: Epochs) -> list[CellMap]:
        hardware = _crossbar(hardware)
        network = self._mapped("hardware", hardware, training)
        state = programmed(self._tuned(network, chip, training) if hardware.repair == "finetune" else network, chip)
        blocks = array_of(network).programmer.layout.blocks
        return [
            CellMap(
                f"{tile}: " + ", ".join(dict.fromkeys(block.layer for block in blocks if block.tile == tile)),
                conductance_s * 1e6,
                "conductance (µS)",
                {"stuck on": faults == STUCK_ON, "stuck off": faults == STUCK_OFF},
            )
            for tile, (conductance_s, faults) in enumerate(zip(state.conductance_s, state.faults, strict=True))
        ]

    @torch.no_grad()
    def _quantise(self, x: Tensor) -> None:
        """Give the Brevitas layers the float weights, and input ranges from what the float layers see of x."""
        layers, inputs = _layers(self.float_network), {}
        hooks = [
            layer.register_forward_pre_hook(lambda module, args: inputs.update({module: args[0]}))
            for layer in layers.values()
        ]
        self.float_network(x)
        for hook in hooks:
            hook.remove()
        for name, layer in layers.items():
            quantile = self.input_quantile if name.startswith("branches") else self.activation_quantile
            qat.start_from(self.qat_network.get_submodule(name), layer, inputs[layer], quantile)

    def _convert(self, network: nn.Module, hardware: CrossbarHardware) -> nn.Module:
        return convert(network, hardware, exact_wire_gradients=self.exact_wire_gradients)

    def _mapped(self, stage: str, hardware: CrossbarHardware, training: Epochs | None) -> nn.Module:
        if training is None or (stage == "hardware" and hardware == self.hardware):
            return self.hardware_network
        network = self._convert(self.network(stage), hardware)
        self._calibrate(network, training)
        return network

    def _calibrate(self, network: nn.Module, training: Epochs) -> None:
        with seeded(0, self.device):  # the same windows for all hardware, so that only the hardware differs
            calibrate(network, [x for x, _ in self._batches(training, _CALIBRATION_BATCHES)])

    def _tuned(self, network: nn.Module, chip: Chip, training: Epochs) -> nn.Module:
        def loss(logits: Tensor, labels: Tensor) -> Tensor:
            by_channel = logits.unflatten(0, (len(labels), -1))
            live = by_channel.new_ones(by_channel.shape[:2], dtype=torch.bool)
            return nn.functional.cross_entropy(pool_channels(by_channel, live, self.task.positive), labels)

        with seeded(chip.stream_seed("finetune"), self.device):
            return finetune(network, chip, self._batches(training, self.finetune_steps), loss)

    def _batches(self, training: Epochs, at_most: int) -> Iterator[tuple[Tensor, Tensor]]:
        for signals_v, labels in islice(training, at_most):
            yield self._rows(self.augment(signals_v.to(self.device))), labels.to(self.device)

    def _rows(self, signals_v: Tensor) -> Tensor:
        """The network's inputs. Where channels are pooled, each is a row of the batch."""
        x: Tensor = self.inputs(signals_v)
        return x.flatten(0, 1)[:, None] if self.any_channels else x

    def _pooled(self, logits: Tensor, signals_v: Tensor) -> Tensor:
        if not self.any_channels or signals_v.shape[1] == 1:
            return logits
        return pool_channels(logits.unflatten(-2, signals_v.shape[:2]), live_channels(signals_v), self.task.positive)


def _below(prefix: str, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}


def _layers(network: nn.Module) -> dict[str, nn.Linear | nn.Conv1d]:
    return {name: layer for name, layer in network.named_modules() if isinstance(layer, nn.Linear | nn.Conv1d)}


def _crossbar(hardware: Hardware) -> CrossbarHardware:
    return hardware_of(CrossbarHardware, hardware, "rram")


def _kernel_sizes(sizes: Sequence[int] | None, length: int, length_key: str) -> Sequence[int]:
    if sizes is None:
        return [min(32, length // 2), max(1, min(32, length // 2) - 2)]
    if not isinstance(sizes, list | tuple) or not sizes:
        raise UserError(f"model.kernel_sizes={sizes!r} is not valid: give a list, such as [32,30].")
    for size in sizes:
        check_integer("model.kernel_sizes", size, 1)
        if size >= length:
            raise UserError(
                f"model.kernel_sizes has {size}, which leaves no room in {length_key}={length}. "
                "Shorten the kernel or lengthen the input."
            )
    return sizes
