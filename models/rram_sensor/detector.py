"""The RRAM integrating sensor of Sbandati et al.: as published, and with gain, offset and threshold trained."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any, ClassVar, cast

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, ReadNoise, stacked
from hwtrain.cost.reservoirs import rram_sensor_cost
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import Usage
from hwtrain.errors import UserError, check_choice, check_integer, check_number
from hwtrain.frontend.noise import WindowNoise
from hwtrain.frontend.spread import Bands
from hwtrain.reservoir import RramHardware, RramSensor
from hwtrain.reservoir.rram import Cells, draw_cells, resistances_ohm
from hwtrain.reservoir.sensor import STRATEGIES
from hwtrain.training.abilities import Exported, Stream
from hwtrain.training.continuous import Continuous, in_groups, is_offline
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms
from hwtrain.training.montage import reads_by_channel
from hwtrain.training.pooling import live_channels, pool_features

from ..analog import AnalogDetector
from ..cuts import Cuts
from ..sheets import Sheet, as_csv
from .stage import CHANGE_PER_LOGIT, Stage

_PUBLISHED_PEAK = 3.2 / 3.0  # of the threshold: the paper's trace spans 6.4 V
_WEAK_EVENT = 0.1  # the quantile of the events' peaks that the published gain brings there
_GAIN_FACTORS = tuple(2 ** (step / 3) for step in range(-4, 8))
_OFFSET_SHARES = (0.0, 0.2, -0.2, 0.4, -0.4, 0.6, -0.6)  # of the threshold
_FINE_GRID = tuple(product(_GAIN_FACTORS, _OFFSET_SHARES))
_COARSE_GRID, _FEW_CHANNELS = tuple(product(_GAIN_FACTORS[2::2], (0.0, 0.4, -0.4))), 8  # more make each trial slow
_ROWS_FOR_SEARCH, _FEWEST_WINDOWS = 1024, 128
_LEAST_WEIGHT = 0.1  # of a rare class in the loss. With less, never raising an alarm would be optimal.
_CLEAR_GAIN = 0.01  # in the error rate, by which a trial on chips must beat the float stage's settings
_CHANNELS_AT_ONCE = 32  # over all chips
_LEAD_IN_PERIODS = 1.0  # of the band's lower edge, after which the filter has settled


class IntegratingSensor(AnalogDetector[RramHardware, Stage]):
    """An RRAM device for each channel, whose resistance integrates the signal, and a threshold on its change.

    A window is one of the paper's superbatches. conf/model/rram_sensor.yaml explains the settings.

    Attributes:
        rules: The paper's strategies for reading a change, which the report compares.
        class_weights: The weight of each class in the loss, as (classes,).
    """

    stages: ClassVar = {"float": "Nominal", "published": "Published", "hardware": "Hardware-aware"}
    rules = tuple(STRATEGIES)
    evaluation_keys = ("protocol",)
    formats = ("csv",)
    any_channels = remembers = True
    includes_prior = True  # the loss weights the classes
    runs_on = RramHardware, "tiox"
    class_weights: Tensor

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        front_end: str,
        band_hz: tuple[float, float],
        strategy: str | int | None,
        batch_reads: int,
        crossings: int,
        published_threshold: float,
        epochs: dict[str, int],
        learning_rate: dict[str, float],
        protocol: str = "causal",
        by_channel: bool | None = None,
    ) -> None:
        super().__init__(task, hardware)
        self.reserve(6, "Lower data.window_s.")
        check_choice("model.front_end", front_end, ("trained", "published"))
        check_number("model.published_threshold", published_threshold, above=0)
        self.set_schedule(epochs, learning_rate)
        self.published_threshold = published_threshold
        self.alarms, self.offline = Alarms() if front_end == "published" else None, is_offline(protocol)
        self.fixed_stages = tuple(self.stages) if self.alarms else ("published",)
        if by_channel and self.alarms:
            raise UserError(
                "model.by_channel has weights to train, and model.front_end=published has none. Change one."
            )
        self.by_channel = reads_by_channel(by_channel, task) and not self.alarms
        self.strategies = tuple(STRATEGIES) if strategy is None else (str(strategy).upper(),)
        first = "2B" if strategy is None else self.strategies[0]
        rule: dict[str, Any] = {"strategy": first, "batch_reads": batch_reads, "crossings": crossings}
        for stage in self.stages:
            sensor = RramSensor(self.hardware, band_hz=band_hz, **rule)
            self.add_module(f"{stage}_stage", Stage(sensor, task, self.by_channel and stage != "published"))
        check_integer("model.crossings", crossings, 1, max(1, task.window_samples // batch_reads))
        lead_s = min(_LEAD_IN_PERIODS / sensor.band_hz[0], 4 * task.window_s)
        self.lead_samples = round(lead_s * task.sample_rate_hz)
        self.register_buffer("class_weights", torch.ones(len(task.classes)))

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Set a stage's gain, offset and thresholds: as published, or to the best of a grid.

        Below its threshold a device gives no gradient, so training could not find a start by itself. Trials on
        chips are noisy, so there the float stage's settings stay unless others are clearly better.
        """
        parts, classes, positive = self.parts(stage), len(self.task.classes), self.task.positive
        self.class_weights.copy_(training.log_prior.exp().clamp(min=_LEAST_WEIGHT))
        with_lead_in_v, labels = self._sample(stage, training)
        filtered_v = with_lead_in_v[..., -self.task.window_samples :]
        threshold_v = (self.hardware.rise_threshold_v + self.hardware.fall_threshold_v) / 2
        peak_v = float(filtered_v[labels == positive].abs().amax(dim=(1, 2)).quantile(_WEAK_EVENT))
        log_gain = math.log(_PUBLISHED_PEAK * threshold_v / (peak_v or 1.0))
        if stage in self.fixed_stages:
            order = torch.tensor([*(label for label in range(classes) if label != positive), positive])
            levels = torch.linspace(0, self.published_threshold / CHANGE_PER_LOGIT, classes)[1:]
            parts.set_drive(log_gain, 0.0)
            parts.set_cuts(Cuts(order, levels))
            return
        trials, live, chip, strategies = [], live_channels(filtered_v), None, self.strategies

        def record_trial(changes: Tensor, bonus: float = 0.0) -> None:
            loss = float(self.loss(filtered_v, parts(changes, live), labels))
            trials.append((loss - bonus, copy.deepcopy(parts.state_dict())))

        if stage == "hardware":
            parts.load_state_dict(self.parts("float").state_dict())
            chip, strategies = Chip.fresh(), (parts.sensor.strategy,)
            record_trial(parts.sensor.change(self._reads_ohm(with_lead_in_v, parts.sensor, chip)), _CLEAR_GAIN)
        for factor, share in _COARSE_GRID if len(self.task.channels) > _FEW_CHANNELS else _FINE_GRID:
            parts.set_drive(log_gain + math.log(factor), share * threshold_v)
            reads_ohm = self._reads_ohm(with_lead_in_v, parts.sensor, chip)
            for strategy in strategies:
                parts.sensor.strategy = strategy
                parts.fit(changes := parts.sensor.change(reads_ohm), live, labels, self.class_weights)
                record_trial(changes)
        parts.load_state_dict(min(trials, key=lambda trial: trial[0])[1])

    @torch.no_grad()
    def end_stage(self, stage: str, training: Epochs) -> None:
        """Store the RMS of the stage's pulses on the training data, for `cost`."""
        sensor = self.parts(stage).sensor
        pulses_v = sensor.pulses_v(sensor.filtered_v(training.windows.sample().to(self.device)))
        self.parts(stage).pulse_v.copy_(pulses_v.square().mean().sqrt())

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, classes). In the hardware stage, each window has devices of its own."""
        parts, chip = self.parts(stage), Chip.fresh() if stage == "hardware" else None
        changes = parts.sensor.change(self._reads_ohm(self._filtered_v(signals_v, stage), parts.sensor, chip))
        return cast(Tensor, parts(changes, self.live(signals_v)))

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """Return a smooth error rate. Cross-entropy would only lower the gain, since a missed event has no gradient."""
        weights = self.class_weights[labels]
        return ((1 - logits.softmax(dim=-1).gather(1, labels[:, None])[:, 0]) * weights).sum() / weights.sum()

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the stage's gain, offset and thresholds, each at a rate of its own."""
        parts, rate = self.parts(self.stage), self.learning_rate[self.stage]
        # A step of the gain's logarithm moves the pulses three times as far as one of the offset in volts.
        scales = [(parts.sensor.log_gain, 1.0), (parts.sensor.offset_v, 3.0), (parts.levels, 10.0)]
        scales += [] if parts.weights is None else [(parts.weights, 1 / len(parts.weights))]
        return [{"params": [parameter], "lr": scale * rate} for parameter, scale in scales]

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on chips, whose devices keep their resistance from window to window."""
        parts = self.parts(stage)
        changes = self._changes_on(parts.sensor, self.checked(hardware), chips, parts.sensor.change)
        return lambda signals_v, run_positions=None: parts(changes(signals_v, run_positions), live_channels(signals_v))

    def rule_scores(self, hardware: Hardware, chip: Chip) -> Stream:
        """Return a stream of each strategy's change, as (rules, windows), with the published settings on a chip."""
        sensor = self.parts("published").sensor

        def by_strategy(reads_ohm: Tensor) -> Tensor:
            return torch.cat([sensor.change(reads_ohm, strategy) for strategy in self.rules])

        changes = self._changes_on(sensor, self.checked(hardware), [chip], by_strategy)
        return lambda signals_v, run_positions=None: pool_features(
            changes(signals_v, run_positions), live_channels(signals_v), dim=-1
        )

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency of the last stage on `hardware`."""
        pulse_v = float(self.parts().pulse_v)
        cost = rram_sensor_cost(self.checked(hardware), figures, len(self.task.channels), pulse_v, self.task.window_s)
        weighting = 2 * len(self.task.channels) if self.by_channel else 0
        return cost.using(operations=(cost.usage or Usage()).operations + weighting)

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the last stage's band, gain, offset and thresholds. docs/export.md explains them."""
        parts = self.parts()
        sensor, (low_hz, high_hz) = parts.sensor, parts.sensor.band_hz
        drive = {"gain": sensor.log_gain.exp()[None], "offset_v": sensor.offset_v[None]}
        cuts = {"below": parts.order[:-1], "above": parts.order[1:], "change": CHANGE_PER_LOGIT * parts.levels}
        sheets: dict[str, Sheet] = {"sensor": {"low_hz": [low_hz], "high_hz": [high_hz], **drive}, "thresholds": cuts}
        if parts.weights is not None:
            channels = {"channel": range(len(parts.weights)), "usual": parts.montage.usual[:, 0]}
            sheets["inputs"] = channels | {"weight": parts.weights}
        rule = {"strategy": sensor.strategy, "batch_reads": sensor.batch_reads, "crossings": sensor.crossings}
        return as_csv(sheets, rule | {"change_per_logit": CHANGE_PER_LOGIT})

    @torch.no_grad()
    def design(self) -> list[dict[str, float | str]]:
        """Return the last stage's strategy, gain and offset, with a row for each threshold."""
        parts = self.parts()
        settings: dict[str, float | str] = {"strategy": parts.sensor.strategy}
        settings |= {"gain": float(parts.sensor.log_gain.exp()), "offset_v": float(parts.sensor.offset_v)}
        return [settings | {"threshold": CHANGE_PER_LOGIT * level} for level in parts.levels.tolist()]

    def checked(self, hardware: Hardware) -> RramHardware:
        """Return the hardware if it is an RRAM sensor that pulses at the data's rate, or raise a `UserError`."""
        design = super().checked(hardware)
        if design.pulse_rate_hz != self.task.sample_rate_hz:
            raise UserError(
                f"the data is at {self.task.sample_rate_hz:g} Hz, and the pulses at {design.pulse_rate_hz:g} Hz. "
                "Train with data.resample_hz equal to hardware.pulse_rate_hz."
            )
        return design

    def _changes_on(
        self, sensor: RramSensor, hardware: RramHardware, chips: Sequence[Chip], change_of: Callable[[Tensor], Tensor]
    ) -> Stream:
        """Return a stream of each channel's changes, which `change_of` computes from (chips, windows, channels, reads).

        A device keeps its resistance from window to window, and is at rest after a break.
        """

        def stream_on(group: Sequence[Chip]) -> Stream:
            in_turn, by_window = ReadNoise(group), WindowNoise(group, "read")

            @cache
            def drawn(channels: int) -> tuple[Bands, Cells]:
                bands = stacked([sensor.bands(hardware, chip, [channels]) for chip in group], 1)
                return bands, stacked([draw_cells(hardware, chip, [channels], sensor.offset_v) for chip in group], 1)

            def advance(signal_v: Tensor, windows_v: Tensor, state: Any) -> tuple[Tensor, Any]:
                (windows, channels, samples), (filters, r_ohm) = windows_v.shape, state or (None, None)
                bands, cells = drawn(channels)
                if self.offline:
                    alone_v = torch.unflatten(signal_v, -1, (windows, samples)).movedim(-2, 0)
                    filtered_v = sensor.filtered_v(alone_v, bands).movedim(0, -2).flatten(-2)
                else:
                    filtered_v, filters = sensor.filtered_on(signal_v, bands, filters)
                exact_ohm, r_ohm = resistances_ohm(hardware, cells, sensor.pulses_v(filtered_v), r_ohm)
                reads_ohm = torch.unflatten(exact_ohm, -1, (windows, samples)).transpose(1, 2)
                if hardware.read_noise:
                    draws = in_turn.draw(reads_ohm) if self.offline else by_window.draw(windows_v, samples)
                    reads_ohm = (1 + hardware.read_noise * draws) * reads_ohm
                return change_of(reads_ohm), (filters, r_ohm)

            return Continuous(self.amplifiers_of(hardware, group), advance, width=4)

        return in_groups(chips, max(1, _CHANNELS_AT_ONCE // len(self.task.channels)), stream_on)

    def _sample(self, stage: str, training: Epochs) -> tuple[Tensor, Tensor]:
        count = max(_FEWEST_WINDOWS, _ROWS_FOR_SEARCH // len(self.task.channels))
        batches = self.with_lead_in(training).batches_of(count)
        signals_v, labels = (torch.cat(column).to(self.device) for column in zip(*batches, strict=True))
        return self._filtered_v(signals_v, stage), labels

    def _filtered_v(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return filtered training signals with their lead-in. On chips, each window has a front end of its own."""
        sensor, amplified_v = self.parts(stage).sensor, self.amplified(signals_v, stage)
        varies = stage == "hardware" and self.hardware.frontend.filter_faults
        bands = sensor.bands(self.hardware, Chip.fresh() if varies else None, signals_v.shape[:2])
        if self.offline:
            return sensor.filtered_v(amplified_v, bands)
        return sensor.filtered_on(amplified_v - amplified_v[..., :1], bands)[0]

    def _reads_ohm(self, filtered_v: Tensor, sensor: RramSensor, chip: Chip | None) -> Tensor:
        """Return the resistances that are read in training windows, each of which has devices of its own.

        To start from a realistic state, these are first driven by another window and then by the lead-in.
        """
        cells, pulses_v = draw_cells(self.hardware, chip, filtered_v.shape[:2], filtered_v), sensor.pulses_v(filtered_v)
        lead_v, pulses_v = pulses_v.tensor_split([pulses_v.shape[-1] - self.task.window_samples], dim=-1)
        with torch.no_grad():
            earlier_v = torch.cat([pulses_v[torch.randperm(len(pulses_v))], lead_v], dim=-1)
            _, state = resistances_ohm(self.hardware, cells, earlier_v)
        reads_ohm, _ = resistances_ohm(self.hardware, cells, pulses_v, state)
        return reads_ohm if chip is None else reads_ohm * (1 + self.hardware.read_noise * torch.randn_like(reads_ohm))
