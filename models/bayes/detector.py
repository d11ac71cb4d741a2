"""The stochastic Bayesian detector: counted as published, then trained for its chip."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from hwtrain.chips import Chip, Hardware
from hwtrain.cost.stochastic import Pair, stochastic_cost
from hwtrain.cost.table import Cost
from hwtrain.errors import UserError, check_choice, check_flag, check_integer, check_names, check_number
from hwtrain.stochastic import FEATURES, StochasticHardware, switching_rates
from hwtrain.stochastic.counting import targets_of
from hwtrain.stochastic.regression import forward_selection, regress
from hwtrain.stochastic.selection import choose
from hwtrain.training.abilities import Exported, Stream, Variant
from hwtrain.training.corpus import Epochs, Task

from ..analog import AnalogDetector
from .bands import candidates_of
from .circuit import Circuit, Running, end_to_end, margin_of
from .data import Segments, all_features, search_subset
from .exporting import design_files

_MOST_PAIRS, _MOST_BANDS = 12, 32
_AS_PUBLISHED, _FOR_SEVERAL_CHANNELS = (0, "counts"), (6, "regression")  # the usual bands and fit
_ENOUGH_READINGS, _MOST_READINGS = 200, 8  # of the rarest class, and in a window
_BINS_FOR_A_REGRESSION = 16
_SETTLE_S = 1.0  # training asks the C-element to follow its inputs within this time
_PULL = 0.02  # weighs the L2 penalty on the tables' change, without which they overfit few windows
_SUREST_PRIOR = 3.0  # in log-odds; a stronger prior would stall the C-element, so the excess moves the threshold


class BayesDetector(AnalogDetector[StochasticHardware, Circuit]):
    """Naive Bayes on a few analog features, whose evidence a C-element joins as random bitstreams.

    The tables are first counted, as published, and then trained. conf/model/bayes.yaml explains the settings.

    Attributes:
        counted: The best counted circuit of each size, from one pair of a feature and a channel upwards.
        float_stage: The circuit that is trained without faults.
        hardware_stage: The circuit that is trained on chips.
    """

    stages: ClassVar = {"float": "Nominal", "counted": "Counted tables", "hardware": "Hardware-aware"}
    fixed_stages = ("counted",)
    formats = ("csv",)
    remembers = includes_prior = True
    measured_for_cost = "settling times and rate of detections"
    runs_on = StochasticHardware, "stochastic"
    regressed: Tensor  # the tables' log-odds from the regression, if there is one
    shift: Tensor  # from the log-odds at the training batches' shares to those at the prior
    measured: Tensor  # the settling time's median and 95th percentile, and detections a day; NaN before training

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        pairs: int,
        features: Sequence[str],
        analog: bool,
        tau_s: float | None,
        bins: int,
        fewest_in_bin: int,
        prior: float | None,
        epochs: dict[str, int],
        learning_rate: dict[str, float],
        bands: int | None = None,
        fit: str | None = None,
    ) -> None:
        super().__init__(task, hardware)
        if task.per_channel:
            raise UserError("this model integrates over seconds, and HFOs last milliseconds. Use model=hfo_snn.")
        check_integer("model.pairs", pairs, 1, _MOST_PAIRS)
        check_integer("model.bands", bands, 0, _MOST_BANDS, or_none=True)
        usual_bands, usual_fit = _FOR_SEVERAL_CHANNELS if len(task.channels) > 1 else _AS_PUBLISHED
        bands, fit = usual_bands if bands is None else bands, fit or usual_fit
        check_choice("model.fit", fit, ("counts", "regression"))
        for name in (names := check_names("model.features", features)) or [""]:
            check_choice("model.features", name, FEATURES)
        self.reserve(1, "Lower data.window_s.")
        check_flag("model.analog", analog)
        check_number("model.tau_s", tau_s, above=0, or_none=True)
        check_integer("model.bins", bins, 2, 1024)
        check_integer("model.fewest_in_bin", fewest_in_bin, 1)
        check_number("model.prior", prior, above=0, below=1, or_none=True)
        if prior is not None and len(task.classes) > 2:
            raise UserError("model.prior is for two classes. Leave it out.")
        self.set_schedule(epochs, learning_rate)
        self.offered, self.regresses = candidates_of(task, names, bands), fit == "regression"
        if (most := (len(self.offered.features) + bands) * len(task.channels)) < pairs:
            self.notes, pairs = [f"The features and channels make only {most} pairs."], most
        self.bins, self.fewest, self.prior, self.tau_s = bins, fewest_in_bin, prior, tau_s or task.window_s
        parts = bins, self.tau_s, analog, bands > 0
        self.counted = nn.ModuleList(Circuit(task, size + 1, *parts) for size in range(pairs))
        self.float_stage, self.hardware_stage = (Circuit(task, pairs, *parts) for _ in range(2))
        if self.regresses:
            self.register_buffer("regressed", torch.zeros_like(self.float_stage.tables.log_odds.detach()))
        self.register_buffer("shift", torch.zeros(len(self.float_stage.prior)))
        self.register_buffer("measured", torch.full((3,), torch.nan))

    def parts(self, stage: str | None = None) -> Circuit:
        """Return a stage's circuit. That of the counted stage is the largest."""
        return cast(Circuit, self.counted[-1]) if stage == "counted" else super().parts(stage)

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Choose the pairs and count the tables at first, and start each trained stage from the one before."""
        if stage == "float":
            self._count(training)
            self.float_stage.load_state_dict(self.parts("counted").state_dict())
            self.float_stage.tables.log_odds.copy_(self._first_log_odds)
        elif stage == "hardware":
            self.hardware_stage.load_state_dict(self.float_stage.state_dict())

    @torch.no_grad()
    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Store the settling times and the detections a day of the last stage on this hardware, for `cost`."""
        design = self.checked(hardware)
        circuit, windows, rate_hz = self.hardware_stage, training.windows, design.bit_rate_hz or math.inf
        stream = self.on_chips("hardware", design, [Chip.fresh()], None)
        fired = windows.mapped(lambda x, run_positions: stream(x.to(self.device), run_positions.to(self.device)))[0]
        fired = fired.argmax(dim=-1) == self.task.positive
        continues = fired[1:] & fired[:-1] & (windows.positions.diff() == 1)
        self.measured[2] = 86_400 * int(fired.sum() - continues.sum()) / (len(windows) * self.task.window_s)
        signals_v = self.amplified(windows.sample().to(self.device)[:, None, circuit.channels], "hardware", design)
        inputs = circuit.at_ends(*end_to_end(signals_v), circuit.values(design, Chip.fresh(), len(signals_v)))
        settling_s = design.filter_tau_s + 1 / (rate_hz * _switching(inputs, design)[1].flatten())
        self.measured[:2] = settling_s.quantile(settling_s.new_tensor([0.5, 0.95]))

    def batches(self, training: Epochs) -> Iterable[tuple[Tensor, ...]]:
        """Return batches of the chosen channels. For analog features, each window comes with those before it."""
        return Segments(training, self.float_stage.channels.cpu(), self.float_stage.analog)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, classes), with each window starting from rest."""
        return self._training_logits(signals_v[:, None, self.parts(stage).channels], stage, 0.0)

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        """Return a batch's cross-entropy, plus an L2 penalty on the tables' change from their initial values."""
        windows_v, labels = batch
        logits = self._training_logits(windows_v, self.stage, self.shift)
        moved = self.parts(self.stage).tables.log_odds - self._first_log_odds
        return self.recorded(functional.cross_entropy(logits, labels) + _PULL * moved.square().mean(), logits, labels)

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on chips, and keeps its state from window to window."""
        return Running(self.parts(stage), self.checked(hardware), self.amplifiers_of(hardware, chips))

    def variants(self, hardware: Hardware, chip: Chip, figures: Mapping[str, Any]) -> Sequence[Variant]:
        """Return the best counted circuit of each size on a chip, with its power."""
        design = self.checked(hardware)
        variants = []
        for circuit in cast(Iterable[Circuit], self.counted):
            cost = self._cost(circuit, design, figures)
            stream = Running(circuit, design, self.amplifiers_of(design, [chip]))
            average_w = self.account(design, figures, cost).average_power_w
            variants.append(Variant(len(circuit.channels), cost.power_w, stream, average_w))
        return variants

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the cost of the last stage on `hardware`.

        Once it is trained, the latency includes the settling time.
        """
        design = self.checked(hardware)
        cost = self._cost(self.hardware_stage, design, figures)
        # A whole window's features are known only at its end, so their bits run during the next one.
        lag_s = 0.0 if self.hardware_stage.analog else self.task.window_s
        if self.measured.isnan().any():
            return cost.using(waiting_s=lag_s + design.filter_tau_s)
        usual_s, slow_s, _ = self.measured.tolist()
        note = (
            f"Of that, the C-element and its filter take {usual_s:.2f} s to settle. In the 5 % of training windows "
            f"whose evidence conflicts most, they take over {slow_s:.2f} s."
        )
        details = {**cost.details, "settling_s": usual_s, "settling_p95_s": slow_s}
        cost = replace(cost, latency_s=cost.latency_s + usual_s, notes=[note, *cost.notes], details=details)
        return cost.using(waiting_s=lag_s + usual_s)

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the last stage's pairs, tables, priors and thresholds."""
        return design_files(self.hardware_stage, self.hardware)

    @torch.no_grad()
    def design(self) -> list[dict[str, float | str]]:
        """Return the channel, the feature, the bins, and any band and time constant of each pair in the last stage."""
        circuit = self.hardware_stage
        columns = circuit.channels, circuit.features, circuit.tables.sizes, circuit.log_tau_s.exp(), circuit.bands_hz
        return [
            {"channel": self.task.channels[channel], "feature": FEATURES[feature], "bins": bins}
            | ({"band": f"{low:.3g} to {high:.3g} Hz" if low else "all"} if circuit.has_bands else {})
            | ({"tau_s": tau_s} if circuit.analog else {})
            for channel, feature, bins, tau_s, (low, high) in zip(*(column.tolist() for column in columns), strict=True)
        ]

    @property
    def _first_log_odds(self) -> Tensor:
        return self.regressed if self.regresses else self.parts("counted").tables.log_odds.detach()

    def _cost(self, circuit: Circuit, hardware: StochasticHardware, figures: Mapping[str, Any]) -> Cost:
        trained = not self.measured.isnan().any()
        chosen = zip(circuit.features.tolist(), circuit.tables.sizes.tolist(), strict=True)
        pairs = [Pair(FEATURES[feature], bins) if trained else Pair(None, self.bins) for feature, bins in chosen]
        per_day = float(self.measured[2]) if trained else None
        cost = stochastic_cost(figures, pairs, len(self.shift), hardware.bit_rate_hz, self.task.window_s, per_day)
        if not trained:
            bands = len(pairs) if circuit.has_bands else 0
            return cost.using(amplifiers=min(len(pairs), len(self.task.channels)), bands=bands)
        return cost.using(amplifiers=len(circuit.channels.unique()), bands=int(circuit.bands_hz[:, 0].count_nonzero()))

    def _count(self, training: Epochs) -> None:
        """Choose the pairs for each size of circuit, and fill their tables with counts from the training data."""
        task, windows = self.task, training.windows
        # An integrator has a value at every moment, so a few windows can still fill some bins.
        tau_s, rarest = self.tau_s if self.float_stage.analog else None, int(windows.labels.bincount().min())
        readings = min(max(_ENOUGH_READINGS // rarest, 1), _MOST_READINGS) if tau_s else 1
        values = all_features(windows, task, self.offered, tau_s, readings).flatten(0, 1)
        labels = windows.labels.repeat_interleave(readings)
        targets, kept = targets_of(labels, len(task.classes), task.positive), search_subset(labels)
        shares = targets.float().mean(dim=1)
        prior = (shares if self.prior is None else torch.full_like(shares, self.prior)).logit()
        in_batches = torch.full_like(shares, 1 / len(task.classes)) if training.balanced_batches else shares
        self.shift.copy_(prior - in_batches.logit())
        sets, fewest = self._best_sets(values[:, kept], targets[:, kept]), self.fewest
        if self.regresses:  # its tables need no counts, and a wide bin would hold both classes
            fewest = min(fewest, max(1, rarest * readings // _BINS_FOR_A_REGRESSION))
        for circuit, members in zip(cast(Iterable[Circuit], self.counted), sets, strict=True):
            circuit.channels[:], circuit.features[:], circuit.bands_hz[:] = self.offered.chosen(members)
            circuit.tables.count(values[members], targets, fewest)
            circuit.prior.copy_(prior.clamp(-_SUREST_PRIOR, _SUREST_PRIOR))
            circuit.threshold.copy_(circuit.prior.cpu() - prior)
        if self.regresses:
            tables = copy.deepcopy(self.parts("counted").tables)
            regress(tables, values[sets[-1]][:, kept], targets[:, kept])
            self.regressed.copy_(tables.log_odds)

    def _best_sets(self, values: Tensor, targets: Tensor) -> list[Tensor]:
        """Return the indices of the best candidates for each size of circuit."""
        most = len(self.counted)
        if self.regresses:
            in_turn = torch.tensor(forward_selection(values, targets, most))
            return [in_turn[: size + 1] for size in range(most)]
        return [torch.tensor(choice.members) for choice in choose(values, targets, most, self.bins, self.fewest)]

    def _training_logits(self, windows_v: Tensor, stage: str, shift: Tensor | float) -> Tensor:
        """Return logits for (batch, windows, pairs, samples). In the hardware stage, each example has its own chip."""
        circuit = self.parts(stage)
        hardware = self.hardware if stage == "hardware" else self.hardware.without_faults()
        values = circuit.values(hardware, Chip.fresh(), len(windows_v))
        amplified_v = self.amplified(windows_v, stage, shape=(len(windows_v), 1, windows_v.shape[2]))
        inputs = circuit.at_ends(*end_to_end(amplified_v), values)
        if stage != "hardware":
            return circuit.logits(inputs.sum(dim=-1) - values.threshold - shift)
        log_odds, chance = _switching(inputs, hardware)
        if hardware.bit_rate_hz is None:
            return circuit.logits(log_odds - values.threshold - shift)
        # Until the C-element first switches, its output is as likely wrong as right.
        unsettled = (-chance * hardware.bit_rate_hz * min(_SETTLE_S, self.task.window_s)).exp()
        level = torch.lerp(log_odds.sigmoid(), torch.full_like(log_odds, 0.5), unsettled)
        return circuit.logits(margin_of(level, values.threshold) - shift)


def _switching(inputs: Tensor, hardware: StochasticHardware) -> tuple[Tensor, Tensor]:
    """Return the log-odds of the C-element's mean output, and the chance at each tick that it forgets its state."""
    high, low = switching_rates(inputs, hardware.source_coupling)
    return high - low, (high.exp() + low.exp()) * (1 - hardware.source_memory ** inputs.shape[-1])
