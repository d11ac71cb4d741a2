"""The parallel 1D-CNN on memristive crossbars: float, then quantised with Brevitas, then trained on chips."""

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, ClassVar

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.crossbar import CrossbarHardware, calibrate, convert, finetune, qat, run_on_chips
from hwtrain.crossbar.conversion import array_of
from hwtrain.crossbar.devices import STUCK_OFF, STUCK_ON
from hwtrain.crossbar.running import programmed
from hwtrain.errors import UserError, check_flag, check_integer, check_keys, check_number
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import CellMap, Detector

from .parallel_network import ParallelNetwork

_CALIBRATION_BATCHES = 8
_EVALUATION_BATCH = 1024
_WARM_UP_SHARE = 0.1
_LABEL_WEIGHT = 0.5  # beside the float model's outputs


class ParallelCNN(Detector):
    """conf/model/parallel_cnn.yaml explains the settings."""

    stages: ClassVar = {"float": "Float", "qat": "Quantised (QAT)", "hardware": "Hardware-aware"}
    evaluation_keys = ("finetune_steps",)
    hardware: CrossbarHardware
    input_scale_v: Tensor

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        kernel_sizes: Sequence[int],
        filters: int,
        hidden: int,
        epochs: dict[str, int],
        learning_rate: dict[str, float],
        weight_decay: float,
        flip_sign: bool,
        distil_temperature: float | None,
        clip_sigmas: float | None,
        input_quantile: float,
        activation_quantile: float,
        exact_wire_gradients: bool,
        finetune_steps: int,
    ) -> None:
        super().__init__(task, _crossbar(hardware))
        _check_shape(task, kernel_sizes, filters, hidden)
        for name, by_stage in (("epochs", epochs), ("learning_rate", learning_rate)):
            if not isinstance(by_stage, dict):
                raise UserError(f"model.{name} has a value for each stage: set model.{name}.float, .qat or .hardware.")
            check_keys(f"model.{name}", by_stage, self.stages)
        for stage in self.stages:
            check_integer(f"model.epochs.{stage}", epochs.get(stage), 0)
            check_number(f"model.learning_rate.{stage}", learning_rate.get(stage), above=0)
        check_number("model.weight_decay", weight_decay, at_least=0)
        check_number("model.distil_temperature", distil_temperature, above=0, or_none=True)
        check_number("model.clip_sigmas", clip_sigmas, above=1, or_none=True)
        check_number("model.input_quantile", input_quantile, above=0, at_most=1)
        check_number("model.activation_quantile", activation_quantile, above=0, at_most=1)
        check_flag("model.flip_sign", flip_sign)
        check_flag("model.exact_wire_gradients", exact_wire_gradients)
        check_integer("model.finetune_steps", finetune_steps, 1)
        self._epochs, self.learning_rate, self.weight_decay = epochs, learning_rate, weight_decay
        self.flip_sign, self.clip_sigmas, self.finetune_steps = flip_sign, clip_sigmas, finetune_steps
        self.input_quantile, self.activation_quantile = input_quantile, activation_quantile
        self.distil_temperature, self.exact_wire_gradients = distil_temperature, exact_wire_gradients

        self.register_buffer("input_scale_v", torch.ones(()))
        shape = len(task.channels), task.window_samples, len(task.classes)
        self.float_network = ParallelNetwork(*shape, kernel_sizes, filters, hidden)
        self.qat_network = copy.deepcopy(self.float_network)
        for name, layer in _layers(self.float_network).items():
            after_relu = name == "hidden"
            self.qat_network.set_submodule(name, qat.quantised_like(layer, self.hardware, signed_input=not after_relu))
        self.hardware_network = self._convert(self.qat_network, self.hardware)

    def network(self, stage: str) -> nn.Module:
        return self.get_submodule(f"{stage}_network")

    def epochs(self, stage: str) -> int:
        # With nothing to adapt to, the chip gets the software model itself.
        perfect = self.hardware == self.hardware.without_faults()
        return 0 if perfect and stage != "float" else self._epochs[stage]

    def begin_stage(self, stage: str, training: Epochs) -> None:
        if stage == "float":
            self.input_scale_v.fill_(float(training.windows.signals().double().square().mean().sqrt()) or 1.0)
        elif stage == "qat":
            self._quantise(torch.cat([x for x, _ in self._batches(training, _CALIBRATION_BATCHES)]))
        else:
            self.hardware_network = self._convert(self.qat_network, self.hardware)

    def end_stage(self, stage: str, training: Epochs) -> None:
        if stage == "hardware":
            self._calibrate(self.hardware_network, training)

    def augment(self, signals_v: Tensor) -> Tensor:
        if not self.flip_sign:
            return signals_v
        return signals_v * (2 * torch.randint(2, (len(signals_v), 1, 1), device=signals_v.device) - 1)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        logits: Tensor = self.network(stage)(signals_v / self.input_scale_v)
        return logits

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """The later stages also follow the float model's softened outputs, which say more than a label does."""
        from_labels, temperature = super().loss(signals_v, logits, labels), self.distil_temperature
        if self.stage == "float" or temperature is None:
            return from_labels
        with torch.no_grad():
            taught = (self.logits(signals_v, "float") / temperature).softmax(dim=-1)
        return temperature * nn.functional.cross_entropy(logits / temperature, taught) + _LABEL_WEIGHT * from_labels

    def configure_optimizers(self) -> OptimizerLRScheduler:
        parameters = list(self.network(self.stage).parameters())
        groups: list[dict[str, Any]] = [
            {"params": [each for each in parameters if each.dim() > 1], "weight_decay": self.weight_decay},
            {"params": [each for each in parameters if each.dim() <= 1], "weight_decay": 0.0},  # biases and ranges
        ]
        optimiser = torch.optim.AdamW(groups, self.learning_rate[self.stage], fused=not self.trainer.gradient_clip_val)
        steps = max(self.trainer.estimated_stepping_batches, 1)

        def warm_up_then_cosine(step: int) -> float:
            return min((step + 1) / (_WARM_UP_SHARE * steps), (1 + math.cos(math.pi * step / steps)) / 2)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, warm_up_then_cosine)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_batch_end(self, *_: Any) -> None:
        if self.stage != "float" and self.clip_sigmas is not None:
            for layer in _layers(self.network(self.stage)).values():
                qat.clip_weights(layer, self.clip_sigmas, self.hardware.column_scales)

    def logits_on_chips(
        self, signals_v: Tensor, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs
    ) -> Tensor:
        hardware = _crossbar(hardware)
        network, x = self._mapped(stage, hardware, training), signals_v / self.input_scale_v
        if hardware.repair != "finetune":
            return run_on_chips(network, x, chips, batch_size=_EVALUATION_BATCH)
        tuned = (self._tuned(network, chip, training) for chip in chips)
        return torch.cat(
            [
                run_on_chips(each, x, [chip], batch_size=_EVALUATION_BATCH)
                for each, chip in zip(tuned, chips, strict=True)
            ]
        )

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
            quantile = self.input_quantile if isinstance(layer, nn.Conv1d) else self.activation_quantile
            qat.start_from(self.qat_network.get_submodule(name), layer, inputs[layer], quantile)

    def _convert(self, network: nn.Module, hardware: CrossbarHardware) -> nn.Module:
        return convert(network, hardware, exact_wire_gradients=self.exact_wire_gradients)

    def _mapped(self, stage: str, hardware: CrossbarHardware, training: Epochs) -> nn.Module:
        if stage == "hardware" and hardware == self.hardware:
            return self.hardware_network
        network = self._convert(self.network(stage), hardware)
        self._calibrate(network, training)
        return network

    def _calibrate(self, network: nn.Module, training: Epochs) -> None:
        with seeded(0, self.device):  # the same windows for all hardware, so that only the hardware differs
            calibrate(network, [x for x, _ in self._batches(training, _CALIBRATION_BATCHES)])

    def _tuned(self, network: nn.Module, chip: Chip, training: Epochs) -> nn.Module:
        with seeded(chip.stream_seed("finetune"), self.device):
            return finetune(network, chip, self._batches(training, self.finetune_steps))

    def _batches(self, training: Epochs, at_most: int) -> Iterator[tuple[Tensor, Tensor]]:
        for signals_v, labels in islice(training, at_most):
            yield self.augment(signals_v.to(self.device)) / self.input_scale_v, labels.to(self.device)


def _layers(network: nn.Module) -> dict[str, nn.Linear | nn.Conv1d]:
    return {name: layer for name, layer in network.named_modules() if isinstance(layer, nn.Linear | nn.Conv1d)}


def _crossbar(hardware: Hardware) -> CrossbarHardware:
    if not isinstance(hardware, CrossbarHardware):
        raise UserError(f"the parallel CNN runs on crossbars, not on {type(hardware).__name__}. Use hardware=rram.")
    return hardware


def _check_shape(task: Task, kernel_sizes: Sequence[int], filters: int, hidden: int) -> None:
    check_integer("model.filters", filters, 1)
    check_integer("model.hidden", hidden, 1)
    if not isinstance(kernel_sizes, list | tuple) or not kernel_sizes:
        raise UserError(f"model.kernel_sizes={kernel_sizes!r} is not valid: give a list, such as [32,30].")
    for size in kernel_sizes:
        check_integer("model.kernel_sizes", size, 1)
        if size >= task.window_samples:
            raise UserError(
                f"model.kernel_sizes has {size}, which leaves no room in data.window_samples={task.window_samples}. "
                "Shorten the kernel or lengthen the window."
            )
