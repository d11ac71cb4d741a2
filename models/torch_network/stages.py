"""A network's three stages for crossbars: float, then quantised with Brevitas, then trained on chips."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.crossbar import CrossbarHardware, calibrate, convert, finetune, recipe
from hwtrain.crossbar.convert_model import ALL, USUAL, array_of
from hwtrain.crossbar.device.cells import STUCK_OFF, STUCK_ON
from hwtrain.crossbar.export import FORMATS, exported
from hwtrain.crossbar.inference import OnChips, programmed
from hwtrain.crossbar.nn.calling import evaluating
from hwtrain.errors import check_choice, check_flag, check_integer, check_number
from hwtrain.frontend import Amplifiers
from hwtrain.report.sections import Section
from hwtrain.training.abilities import CellMap, Exported, Stream
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import hardware_of
from hwtrain.training.pooling import live_channels, pool_channels

from ..schedule import ScheduledDetector
from .inputs import PrincipalInputs, RawInputs
from .placement import placement, placement_section
from .quantising import quantised_copy, quantised_layers, start_quantised

_CALIBRATION_BATCHES = 8
_EVALUATION_BATCH = 1024
_POOLING = OPERATIONS_IN_A_FUNCTION + 2  # operations for each class of each further channel


class CrossbarDetector(ScheduledDetector):
    """A torch network that is trained for crossbars. A subclass builds one for `input_shape`, and calls `adopt`.

    conf/model/torch.yaml explains the settings.
    """

    stages: ClassVar = {"float": "Float", "qat": "Quantised (QAT)", "hardware": "Hardware-aware"}
    evaluation_keys = ("finetune_steps",)
    formats = FORMATS
    scheduled_stages = tuple(stages)
    hardware: CrossbarHardware

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        pool_channels: bool,
        remove_mean: bool,
        components: int,
        epochs: Mapping[str, int | None],
        learning_rate: Mapping[str, float | None],
        weight_decay: float,
        flip_sign: bool,
        distil_temperature: float | None,
        clip_sigmas: float | None,
        input_quantile: float,
        activation_quantile: float,
        exact_wire_gradients: bool,
        finetune_steps: int,
        layers: str = ALL,
    ) -> None:
        super().__init__(task, crossbar_of(hardware))
        check_integer("model.components", components, 2)
        check_flag("model.pool_channels", pool_channels)
        check_flag("model.remove_mean", remove_mean)
        self.set_schedule(epochs, learning_rate)
        check_number("model.weight_decay", weight_decay, at_least=0)
        check_number("model.distil_temperature", distil_temperature, above=0, or_none=True)
        check_number("model.clip_sigmas", clip_sigmas, above=1, or_none=True)
        check_number("model.input_quantile", input_quantile, above=0, at_most=1)
        check_number("model.activation_quantile", activation_quantile, above=0, at_most=1)
        check_flag("model.flip_sign", flip_sign)
        check_flag("model.exact_wire_gradients", exact_wire_gradients)
        check_integer("model.finetune_steps", finetune_steps, 1)
        check_choice("model.layers", layers, (USUAL, ALL))
        self.layers, self.weight_decay = layers, weight_decay
        self.clip_sigmas, self.finetune_steps = clip_sigmas, finetune_steps
        self.flip_sign, self.any_channels = flip_sign and not task.features, pool_channels and not task.features
        self.pools_logits = self.any_channels
        self.input_quantile, self.activation_quantile = input_quantile, activation_quantile
        self.distil_temperature, self.exact_wire_gradients = distil_temperature, exact_wire_gradients
        self.inputs = PrincipalInputs(task, components) if task.features else RawInputs(remove_mean)
        channels = 1 if task.features or pool_channels else len(task.channels)
        self.input_shape = channels, components if task.features else task.window_samples

    def adopt(self, network: nn.Module, signed: Collection[str]) -> None:
        """Make `network` the float stage, and the other stages from it. `signed` layers can get negative inputs."""
        self.float_network = network
        self.qat_network = quantised_copy(network, self.input_shape, self.hardware, signed)
        self.hardware_network = self._convert(self.qat_network, self.hardware)

    def network(self, stage: str) -> nn.Module:
        """Return a stage's network, which takes inputs of (batch, *input_shape)."""
        return self.get_submodule(f"{stage}_network")

    def epochs(self, stage: str) -> int:
        """Return a stage's epochs. On perfect hardware only the float stage has any."""
        # With nothing to adapt to, the chip gets the software model itself.
        perfect = self.hardware == self.hardware.without_faults()
        return 0 if perfect and stage != "float" else super().epochs(stage)

    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Fit the inputs' scale, quantise the float network, or put the quantised one on crossbars."""
        if stage == "float":
            self.inputs.fit(training.windows.sample())
        elif stage == "qat":
            x = torch.cat([x for x, _ in self._batches(training, _CALIBRATION_BATCHES)])
            start_quantised(self.qat_network, self.float_network, x, self.input_quantile, self.activation_quantile)
        else:
            self.hardware_network = self._convert(self.qat_network, self.hardware)

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Set the converters' ranges from the training data after the last stage."""
        if stage == "hardware":
            self._calibrate(self.hardware_network, training)

    def augment(self, signals_v: Tensor) -> Tensor:
        """Return the windows, each with a random sign if `flip_sign` is set."""
        if not self.flip_sign:
            return signals_v
        return signals_v * (2 * torch.randint(2, (len(signals_v), 1, 1), device=signals_v.device) - 1)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's logits as (windows, classes). In training, the last stage runs on a fresh chip."""
        signals_v = self.amplified(signals_v, stage) if self.training else signals_v
        return self._pooled(self.network(stage)(self._rows(signals_v)), signals_v)

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """Return the cross-entropy in the float stage, and a loss that distils the float model in the later ones."""
        from_labels, temperature = super().loss(signals_v, logits, labels), self.distil_temperature
        if self.stage == "float" or temperature is None:
            return from_labels
        with torch.no_grad(), evaluating(self.float_network):
            original_logits = self.logits(signals_v, "float")
        return recipe.distillation_loss(logits, original_logits, temperature, from_labels)

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the parameters of the stage in training, with weight decay on its matrices alone."""
        return recipe.parameter_groups(self.network(self.stage).parameters(), self.weight_decay)

    def on_train_start(self) -> None:
        """Freeze the batch statistics of the network on chips."""
        recipe.freeze_norms(self.hardware_network)

    def on_train_batch_end(self, *_: Any) -> None:
        """Clip the quantised layers' weights, so that they fill the conductance range."""
        if self.stage != "float" and self.clip_sigmas is not None:
            layers = quantised_layers(self.network(self.stage)).values()
            recipe.clipper([(layer, self.hardware.column_scales) for layer in layers], self.clip_sigmas)()

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stage on chips. With `repair=finetune`, it is first retrained for each of them."""
        hardware = crossbar_of(hardware)
        network = self._mapped(stage, hardware, training)

        def stream_on(group: Sequence[Chip]) -> Stream:
            runners = [OnChips(network, group, _EVALUATION_BATCH)]
            if hardware.repair == "finetune" and training is not None:
                runners = [
                    OnChips(self._tuned(network, hardware, chip, training), [chip], _EVALUATION_BATCH) for chip in group
                ]

            def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
                x = self._rows(signals_v)
                return self._pooled(torch.cat([runner(x) for runner in runners]), signals_v)

            return logits

        return self.behind_amplifiers(hardware, chips, stream_on)

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency of the last stage's crossbars for one window."""
        network, task = self._convert(self.hardware_network, crossbar_of(hardware)), self.task
        with seeded(0, self.device):
            example = self._rows(
                torch.randn(1, len(task.channels), len(task.features) or task.window_samples, device=self.device)
            )
            calibrate(network, example := torch.randn_like(example))
            cost = crossbar_cost(network, example, figures)
        samples = len(task.channels) * task.window_samples
        pooling = (len(task.channels) - 1) * len(task.classes) * _POOLING if self.pools_logits else 0
        digital = sum(part["multiplications"] for part in self.placement["digital"])
        operations, tiles = self.inputs.operations(samples) + pooling + digital, cost.details["tiles"]
        beyond = sum(cell.tile >= tiles for cell in crossbar_of(hardware).stuck_map)
        notes = [f"{beyond:,} cells of hardware.stuck_map have no effect: the network takes tiles 0 to {tiles - 1:g}."]
        return cost.using(conversions=samples, operations=operations, notes=notes if beyond else [])

    @cached_property
    def placement(self) -> dict[str, Any]:
        """The multiplications of one window, the share of them on crossbars, and the digital parts."""
        window = torch.ones(len(self.task.channels) if self.pools_logits else 1, *self.input_shape)
        return placement(self.float_network, self.hardware_network, window)

    def report_sections(self) -> list[Section]:
        """Return the section on what stays digital."""
        return [placement_section(self.placement, printed=False)]

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the tiles' conductances or netlists, and a manifest that has the inputs' scaling too."""
        if any(layer.source.bias_follows_input for layer in array_of(self.hardware_network).layers):
            with evaluating(self.hardware_network), torch.no_grad():  # a pass shows each layer its input's scale
                self.hardware_network(torch.zeros(1, *self.input_shape, device=self.device))
        files, manifest = exported(self.hardware_network, chip, file_format)
        inputs = {name: value.tolist() for name, value in self.inputs.state_dict().items()}
        inputs |= {"remove_mean": getattr(self.inputs, "remove_mean", False), "pool_channels": self.pools_logits}
        return files, {"inputs": inputs, **manifest}

    def cell_maps(self, hardware: Hardware, chip: Chip, training: Epochs) -> list[CellMap]:
        """Return each tile's conductances and stuck cells on a chip."""
        hardware = crossbar_of(hardware)
        network = self._mapped("hardware", hardware, training)
        state = programmed(
            self._tuned(network, hardware, chip, training) if hardware.repair == "finetune" else network, chip
        )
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

    def _convert(self, network: nn.Module, hardware: CrossbarHardware) -> nn.Module:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "These layers stay digital")  # the report lists them
            hardware = hardware.without_idle_settings()  # an ablation may have switched off what they depend on
            return convert(network, hardware, layers=self.layers, exact_wire_gradients=self.exact_wire_gradients)

    def _mapped(self, stage: str, hardware: CrossbarHardware, training: Epochs | None) -> nn.Module:
        """Return a stage's network on crossbars of this hardware, calibrated."""
        if training is None or (stage == "hardware" and hardware == self.hardware):
            return self.hardware_network
        network = self._convert(self.network(stage), hardware)
        self._calibrate(network, training)
        return network

    def _calibrate(self, network: nn.Module, training: Epochs) -> None:
        with seeded(0, self.device):  # the same windows for all hardware, so that only the hardware differs
            calibrate(network, [x for x, _ in self._batches(training, _CALIBRATION_BATCHES)])

    def _tuned(self, network: nn.Module, hardware: Hardware, chip: Chip, training: Epochs) -> nn.Module:
        """Return a copy of the network that is fine-tuned for one chip."""

        def loss(logits: Tensor, labels: Tensor) -> Tensor:
            by_channel = logits.unflatten(0, (len(labels), -1))
            live = by_channel.new_ones(by_channel.shape[:2], dtype=torch.bool)
            return nn.functional.cross_entropy(pool_channels(by_channel, live, self.task.positive), labels)

        amplify = self.amplifiers_of(hardware, [chip])
        with seeded(chip.stream_seed("finetune"), self.device):
            return finetune(network, chip, self._batches(training, self.finetune_steps, amplify), loss)

    def _batches(
        self, training: Epochs, at_most: int, amplify: Amplifiers | None = None
    ) -> Iterator[tuple[Tensor, Tensor]]:
        for signals_v, labels in islice(training, at_most):
            inputs = self.augment(signals_v.to(self.device))
            yield self._rows(amplify(inputs)[0] if amplify else inputs), labels.to(self.device)

    def _rows(self, signals_v: Tensor) -> Tensor:
        """Return the network's inputs. Where channels are pooled, each is a row of the batch."""
        x: Tensor = self.inputs(signals_v)
        return x.flatten(0, 1)[:, None] if self.pools_logits else x

    def _pooled(self, logits: Tensor, signals_v: Tensor) -> Tensor:
        if not self.pools_logits or signals_v.shape[1] == 1:
            return logits
        return pool_channels(logits.unflatten(-2, signals_v.shape[:2]), live_channels(signals_v), self.task.positive)


def crossbar_of(hardware: Hardware) -> CrossbarHardware:
    """Return the hardware if it describes crossbars, and otherwise raise a `UserError`."""
    return hardware_of(CrossbarHardware, hardware, "rram")
