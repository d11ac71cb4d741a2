"""The MoS2 charge-trap reservoir of Farronato et al. 2025: as published, or with a front end that is trained."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.cost.reservoirs import charge_trap_cost, with_crossbar
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError, check_choice, check_flag, check_integer, check_number
from hwtrain.frontend.bandpass import HIGHEST_SHARE, fitted_band
from hwtrain.reservoir import ChargeTrapBank, ChargeTrapHardware
from hwtrain.reservoir.bank import BANK_DRIVE, GENTLE_DRIVE
from hwtrain.training.abilities import Exported, Stream
from hwtrain.training.continuous import is_offline
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms, hardware_of
from hwtrain.training.montage import Montage, examples, reads_by_channel
from hwtrain.training.pooling import live_channels

from ..analog import AnalogDetector
from .exporting import design_files
from .probes import Probes
from .readouts import MOST_EXAMPLES, READOUTS, Readout
from .sensing import CHANGE_SHARE, Sensing

_OFFLINE_HZ, _ONLINE_HZ = (0.5, 40.0), (0.1, 50.0)
_SAMPLES_FOR_EXAMPLES, _FEWEST_EXAMPLES = 1 << 22, 256
_SAMPLES_FOR_GAINS = 1 << 18
_OPERATIONS_FOR_A_FEATURE = 2 * OPERATIONS_IN_A_FUNCTION + 4  # with its pooling and its scaling
_READS, _LEAD_IN_S = 15, 4.0
_DRIVE_BY_CHANNEL = 0.75  # strong enough that a device follows the peaks and soon recovers
# The usual epochs and learning rates. With many channels, each batch has more data for the bank and is slower.
_FOR_ONE_CHANNEL = {"float": 15, "hardware": 3}, {"float": 0.01, "hardware": 0.001}
_FOR_SEVERAL_CHANNELS = {"float": 1, "hardware": 1}, {"float": 0.002, "hardware": 0.001}


class _Stage(nn.Module):
    def __init__(self, bank: ChargeTrapBank, montage: Montage, readout: Readout) -> None:
        super().__init__()
        self.bank, self.montage, self.readout = bank, montage, readout


class ChargeTrapReservoir(AnalogDetector[ChargeTrapHardware, _Stage]):
    """A bank of charge-trap devices behind band-pass filters, whose currents a read-out classifies.

    Every channel drives a bank of its own. conf/model/ctm_reservoir.yaml explains the settings.
    """

    evaluation_keys = ("readout", "protocol")
    formats = ("csv",)
    any_channels = True
    runs_on = ChargeTrapHardware, "mos2"

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        front_end: str,
        devices: int,
        band_hz: Sequence[float] | None,
        rectify: bool,
        feature: str | None,
        readout: str,
        online: bool,
        alternate: bool,
        epochs: dict[str, int],
        learning_rate: dict[str, float],
        protocol: str = "causal",
        reads: int | None = None,
        drive: float | None = None,
        overlap: float = 0.5,
        weight_penalty: float = 0.001,
        by_channel: bool | None = None,
    ) -> None:
        super().__init__(task, hardware)
        check_choice("model.front_end", front_end, ("trained", "fixed", "published"))
        check_integer("model.devices", devices, 1)
        self.by_channel = reads_by_channel(
            False if front_end == "published" and by_channel is None else by_channel, task
        )
        if self.by_channel and alternate:
            raise UserError("model.alternate pools the channels. Leave out model.by_channel.")
        self.usual_schedule = _FOR_SEVERAL_CHANNELS if len(task.channels) > 1 else _FOR_ONE_CHANNEL
        self.set_schedule(epochs, learning_rate)
        self.reserve(4 * devices, "Lower model.devices or data.window_s.")
        check_choice("model.readout", readout, READOUTS)
        for name, flag in (("rectify", rectify), ("online", online), ("alternate", alternate)):
            check_flag(f"model.{name}", flag)
        self.feature = feature or ("change" if front_end == "published" or self.by_channel else "log_ratio")
        check_choice("model.feature", self.feature, ("change", "log_ratio"))
        if alternate and (front_end, readout, online) != ("published", "threshold", True):
            raise UserError(
                "model.alternate needs model.front_end=published, model.readout=threshold and model.online."
            )
        if online and self.hardware.reset_s > task.window_s / 2:
            raise UserError(f"hardware.reset_s takes most of a window of {task.window_s:g} s. Lengthen data.window_s.")
        self.front_end, self.readout, self.alternate = front_end, readout, alternate
        self.includes_prior = readout != "dense"  # the others are fitted with class weights
        self.lead_samples = round(_LEAD_IN_S * task.sample_rate_hz)
        self.offline, self.online = is_offline(protocol), online
        self.remembers = online or not self.offline
        self.alarms = Alarms() if online and readout == "threshold" else None
        check_integer("model.reads", reads, 1, task.window_samples // (1 + online), or_none=True)
        self.reads = reads or (1 if front_end == "published" else min(_READS, task.window_samples // 2))
        check_number("model.drive", drive, above=0, below=1, or_none=True)
        check_number("model.overlap", overlap, at_least=0, below=1)
        self.drive = drive or (
            GENTLE_DRIVE if front_end == "published" else _DRIVE_BY_CHANNEL if self.by_channel else BANK_DRIVE
        )
        check_number("model.weight_penalty", weight_penalty, at_least=0)
        self.weight_penalty = weight_penalty
        self.probes = Probes(task.window_samples)
        if front_end != "trained":  # only a read-out on a crossbar is then left to train
            self.fixed_stages = ("float",) if self.hardware.crossbar else ("float", "hardware")
        if front_end == "published":
            band_hz = band_hz or (_ONLINE_HZ if online else _OFFLINE_HZ)
            bands_hz = [fitted_band("model.band_hz", band_hz, task.sample_rate_hz)] * 2
        else:
            bands_hz = _spread_bands_hz(task, band_hz, devices, overlap)
        signs = [(-1.0, 1.0)[index % 2] for index in range(len(bands_hz))]
        for stage, crossbar in (("float", None), ("hardware", self._crossbar(self.hardware))):
            bank = ChargeTrapBank(
                self.hardware,
                bands_hz,
                signs,
                task.sample_rate_hz,
                rectifies=rectify,
                resets=online,
                shares_filter=front_end == "published",
            )
            montage = Montage(task, len(signs), self.by_channel)
            head = Readout(montage.width, len(task.classes), task.positive, crossbar, montage.width // len(signs))
            self.add_module(f"{stage}_stage", _Stage(bank, montage, head))

    def sensing(self, stage: str, hardware: ChargeTrapHardware) -> Sensing:
        """Return a stage's signal path from the electrodes to its features, on this hardware."""
        bank = self.parts(stage).bank.moved_to(hardware)
        devices = 1 if self.alternate else len(bank.signs)  # with alternating gain, both signs drive the same one
        reading = self.offline, self.reads, self.feature, self.hardware.potentiated_a, devices
        return Sensing(bank, partial(self.amplifiers_of, hardware), self.probes, self.task, *reading)

    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Set the bank's gains from the data, or take the first stage's, and fit the read-out to examples."""
        bank = self.parts(stage).bank
        if stage == "float":
            rows = _rows_of(training)
            drawn = torch.randperm(len(rows))[: max(64, _SAMPLES_FOR_GAINS // rows.shape[1])]
            bank.calibrate(rows[drawn].to(self.device), self.drive)
            self.probes.fit(rows)
        else:
            bank.load_state_dict(self.parts("float").bank.state_dict())
        bank.requires_grad_(self.front_end == "trained")
        # A trimmed chip has the design's features, so the trained read-out suits it.
        if keeps_readout := stage != "float" and self.hardware.trim:
            self.parts(stage).montage.load_state_dict(self.parts("float").montage.state_dict())
            self.parts(stage).readout.copy_from(self.parts("float").readout)
        if not (keeps_readout and self.epochs(stage)) or self.hardware.crossbar:  # otherwise `end_stage` does it
            self._store_examples(stage, training, start=not keeps_readout)

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Renew the read-out's examples, if training has changed the stage."""
        if self.epochs(stage):
            self._store_examples(stage, training, start=False)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, classes). Training always goes through the dense read-out."""
        parts = self.parts(stage)
        return parts.montage.classify(parts.readout, self._training_features(signals_v, stage), self.live(signals_v))

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """Return the cross-entropy plus the weight penalty. Trimmed chips learn the float stage's outputs instead."""
        if self.stage == "float" or not self.hardware.trim or self.front_end != "trained":
            return super().loss(signals_v, logits, labels) + self.weight_penalty * self.parts(self.stage).readout.size()
        with torch.no_grad():
            targets = self.logits(signals_v, "float").softmax(dim=-1)
        return nn.functional.cross_entropy(logits, targets)

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on chips. Online, an alarm needs two positive windows in a row."""
        design, parts = self.checked(hardware), self.parts(stage)
        if design.trim and training is not None and not self.probes.powers.any():  # they are not fitted yet
            with seeded(0, self.device):
                self.probes.fit(_rows_of(training))
        features_of, before = self.sensing(stage, design).on_chips(chips), parts.bank.scale_v.new_zeros(len(chips), 1)
        decide = parts.readout.fitted(self.readout, self._crossbar(design), chips)
        margins, cuts = parts.readout.comparators() if self.alternate else (None, None)

        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            nonlocal before
            features, live = features_of(signals_v, run_positions), live_channels(signals_v)
            if run_positions is None or not self.online:
                return parts.montage.classify(decide, features, live)
            if margins is None or cuts is None:
                outputs = parts.montage.classify(decide, features, live)
            else:
                both = margins(parts.montage(features, live))
                outputs = cuts.logits(both[:, torch.arange(len(run_positions)), run_positions % 2])
            outputs, before = _two_in_a_row(outputs, run_positions, before, self.task.positive)
            return outputs

        return logits

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency on `hardware`. Online, a decision takes two windows."""
        design, readout, task = self.checked(hardware), self.parts().readout, self.task
        channels, devices = len(task.channels), self.sensing("hardware", design).devices
        waiting_s, bands = task.window_s if self.online else 0.0, 1 if self.front_end == "published" else devices
        of_bank = {key: value for key, value in figures.items() if key != "crossbar"}
        cost = charge_trap_cost(design, of_bank, channels, devices, bands, task.window_s + waiting_s)
        reads = self.reads + (self.online or self.offline)  # otherwise the reference is read only once
        sorting, trimming = self.reads**2 // 2, devices if design.trim else 0
        operations = channels * devices * (sorting + _OPERATIONS_FOR_A_FEATURE + trimming)
        cost = cost.using(conversions=channels * devices * reads, operations=operations, waiting_s=waiting_s)
        if (crossbar := self._crossbar(design)) is not None:
            return with_crossbar(cost, readout.crossbar_cost(crossbar, figures.get("crossbar")))
        if "crossbar" in figures:
            raise UserError("cost.crossbar is given, but the read-out is digital. Add hardware.crossbar=true.")
        return cost.using(operations=operations + readout.operations(self.readout))

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the last stage's bank and read-out as tables. `chip` is that of a read-out's crossbar."""
        sensing, parts = self.sensing("hardware", self.hardware), self.parts()
        return design_files(sensing, parts.montage, parts.readout, self.readout, self._crossbar(self.hardware), chip)

    @torch.no_grad()
    def design(self) -> list[dict[str, float | str]]:
        """Return the band, the gain, the bias and any threshold of each device in the last stage."""
        bank, readout = self.parts().bank, self.parts().readout
        columns = {"low_hz": bank.bands_hz[0], "high_hz": bank.bands_hz[1], "gain": bank.gains, "bias_v": bank.bias_v}
        thresholds_a_change = self.readout == "threshold" and self.feature == "change"
        if thresholds_a_change and len(self.task.classes) == 2 and not self.by_channel:
            columns["threshold_a"] = readout.thresholds() * CHANGE_SHARE * self.hardware.potentiated_a
        return [{name: float(column[index]) for name, column in columns.items()} for index in range(len(bank.signs))]

    def _crossbar(self, hardware: ChargeTrapHardware) -> CrossbarHardware | None:
        if hardware.crossbar is not None and self.readout != "dense":
            raise UserError(f"hardware.crossbar holds a dense read-out, not model.readout={self.readout}. Change one.")
        return None if hardware.crossbar is None else hardware_of(CrossbarHardware, hardware.crossbar, "rram")

    def _training_features(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return each channel's features. The last stage runs on a fresh chip."""
        sensing = self.sensing(stage, self.hardware)
        if stage != "hardware":
            return sensing.of_design(signals_v)
        chip = Chip.fresh()
        if self.hardware.trim:  # it corrects for the chip's own amplifiers, so the signal must go through those
            return sensing.in_training(sensing.amplifiers([chip])(signals_v)[0], chip)
        return sensing.in_training(self.amplified(signals_v, stage), chip)

    @torch.no_grad()
    def _store_examples(self, stage: str, training: Epochs, *, start: bool) -> None:
        """Give the read-out examples of the stage's features. With `start`, it is fitted to them."""
        affordable = _SAMPLES_FOR_EXAMPLES // (len(self.task.channels) * self.task.window_samples)
        count = min(MOST_EXAMPLES, max(_FEWEST_EXAMPLES, affordable))
        parts, training = self.parts(stage), self.with_lead_in(training)
        batches = examples(training) if start and self.by_channel else training.batches_of(count)
        features, live, labels = self.gathered(batches, partial(self._training_features, stage=stage))
        if start:
            parts.montage.fit(features, live)
        parts.readout.store_examples(parts.montage(features, live), labels, training.log_prior, start=start)


def _rows_of(training: Epochs) -> Tensor:
    """Return the live channels of some training windows, as (rows, samples)."""
    return torch.cat([x[live_channels(x)] for x, _ in training.batches_of(_FEWEST_EXAMPLES)])


def _spread_bands_hz(
    task: Task, band_hz: Sequence[float] | None, devices: int, overlap: float
) -> list[tuple[float, float]]:
    """Return a band for each device. On a logarithmic scale they are equally wide, and evenly spaced."""
    highest_hz = max(HIGHEST_SHARE * task.sample_rate_hz, 2.0, 2 / task.window_s)
    whole_hz = band_hz or (max(1.0, 1 / task.window_s), highest_hz)
    low_hz, high_hz = fitted_band("model.band_hz", whole_hz, task.sample_rate_hz)
    ratio = (high_hz / low_hz) ** (1 / (1 + (devices - 1) * (1 - overlap)))
    return [(edge_hz, ratio * edge_hz) for edge_hz in np.geomspace(low_hz, high_hz / ratio, devices).tolist()]


def _two_in_a_row(logits: Tensor, run_positions: Tensor, before: Tensor, positive: int) -> tuple[Tensor, Tensor]:
    """Return logits that are positive only if the window before was too, and the last window's margin.

    The margin of the positive class over the best other is capped at its value in the window before.
    """
    is_positive = torch.arange(logits.shape[-1], device=logits.device) == positive
    margins = logits[..., positive] - logits.masked_fill(is_positive, -torch.inf).amax(dim=-1)
    earlier = torch.cat([before, margins[:, :-1]], dim=1).masked_fill(run_positions == 0, -1.0)
    return logits - (margins - earlier).relu()[..., None] * is_positive, margins[:, -1:]
