"""A saved run's model, as it is called from Python."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hwtrain.errors import UserError, check_integer
from hwtrain.recordings.channels import derive
from hwtrain.recordings.formats.bundles import is_mne, sources_of
from hwtrain.recordings.signal import Signal, Volts
from hwtrain.recordings.source import Samples, Source
from hwtrain.recordings.windowing.bad_channels import without_bad_marks
from hwtrain.recordings.windowing.features import features_of
from hwtrain.recordings.windowing.matching import match_channels
from hwtrain.recordings.windowing.windows import run_positions_of
from hwtrain.runs.amplitude import sizes_of
from hwtrain.runs.saved import SavedRun
from hwtrain.utils.notes import UserNote, some_of

_CALLER = 4  # the stack level of the code that called the model, seen from `_inputs` through `torch.no_grad`


class Model:
    """A trained model. Call it to run windows on simulated chips of its own hardware.

    Attributes:
        detector: The `Detector`, in evaluation mode, with the weights of every stage.
        task: The classes, channels, rate and window that it was trained on.
    """

    def __init__(self, run: SavedRun, fold: int | None) -> None:
        self.detector, self._run, self._fold = run.detector(fold), run, fold
        self.task, self._amplitudes = self.detector.task, run.amplitudes

    @torch.no_grad()
    def __call__(self, signals_v: Any, chips: int | Sequence[int] = 1, *, continuous: bool = False) -> Tensor:
        """Return the last stage's logits as (chips, windows, classes). Those of a window without a signal are NaN.

        If the training batches were balanced, the logits assume that all classes are equally likely. A signal that is
        several times larger or smaller than the training data gives a warning.

        Args:
            signals_v: An array or a tensor of (windows, channels, samples) in volts, at the task's rate. Or MNE's `Raw`
                or `Epochs`, which are cut into the windows that `onsets_s` lists.
            chips: The chips' numbers, or how many to take from chip 0 on. Chip k is that of `hwtrain detect chip=k`.
            continuous: Whether the windows of an array follow each other, as in a recording. Otherwise each starts
                from rest.
        """
        if not isinstance(chips, Sequence):
            check_integer("chips", chips, 1)
            chips = range(chips)
        check_integer("the number of chips", len(chips), 1)
        drawn = [self._run.chip({"chip": chip, "seed": None, "fold": self._fold}) for chip in chips]
        stream = self.detector.on_whole_chips(list(self.detector.stages)[-1], self.detector.hardware, drawn, None)
        inputs, positions, live = self._inputs(signals_v)
        logits = inputs.new_full((len(drawn), len(live), len(self.task.classes)), torch.nan)
        if live.any():
            follow = continuous or is_mne(signals_v)
            logits[:, live] = stream(inputs, run_positions_of(positions).to(inputs.device) if follow else None)
        return logits

    @torch.no_grad()
    def software(self, signals_v: Any) -> Tensor:
        """Return the software model's logits as (windows, classes), for signals as in `__call__`."""
        inputs, _, live = self._inputs(signals_v)
        logits = inputs.new_full((len(live), len(self.task.classes)), torch.nan)
        if live.any():
            logits[live] = self.detector.off_chip(next(iter(self.detector.stages)))(inputs)[0]
        return logits

    def onsets_s(self, recording: Any) -> Samples:
        """Return the onset of each window of MNE's `Raw`, or its onset within its epoch. Skipped time has no window."""
        return self._cut(recording)[1]

    def _inputs(self, given: Any) -> tuple[Tensor, Tensor, Tensor]:
        """Return the inputs and the positions of the windows that have a signal, and a mask of those among all."""
        if is_mne(given):
            signals_v, _, positions, notes = self._cut(given)
        else:
            tensor = given if isinstance(given, Tensor) else torch.from_numpy(np.array(given, order="C"))
            signals_v, positions, notes = tensor.detach().to("cpu", torch.float32).numpy(), None, []
        self._check(signals_v)
        task, sizes_v = self.task, sizes_of(signals_v, self.task)
        live = torch.from_numpy(np.isfinite(sizes_v).any(axis=1))
        if not live.all():
            notes.append(f"{int((~live).sum()):,} of {len(live):,} windows have no signal, so their logits are NaN.")
            signals_v = signals_v[live.numpy()]
        channels = [f"channel {index}" for index in range(signals_v.shape[1])]
        if phrase := self._amplitudes.oddity(sizes_v, channels, len(signals_v) * task.window_s):
            notes.append(f"The signal {phrase}, so its amplitude may mislead the model. Check that it is in volts.")
        for note in notes:
            warnings.warn(note, UserNote, stacklevel=_CALLER)
        inputs = torch.from_numpy(features_of(signals_v) if task.features else signals_v)
        positions = torch.arange(len(live)) if positions is None else positions
        return inputs.to(self.detector.device), positions[live], live

    def _check(self, signals_v: Volts) -> None:
        task = self.task
        any_channels = self.detector.any_channels and not task.per_channel
        channels = signals_v.shape[1] if any_channels and signals_v.ndim == 3 else len(task.channels)
        if signals_v.shape[1:] != (channels, task.window_samples) or not signals_v.size:
            raise UserError(
                f"the signals have a shape of {signals_v.shape}, and the model takes "
                f"(windows, {channels}, {task.window_samples}) at {task.sample_rate_hz:g} Hz."
            )
        if not np.isfinite(signals_v).all():
            raise UserError("the signals have values that are not finite. Leave out those windows.")

    def _cut(self, recording: Any) -> tuple[Volts, Samples, Tensor, list[str]]:
        """Return the windows of MNE's `Raw` or `Epochs` with their onsets and positions, and notes on the channels."""
        sources, task = sources_of(recording), self.task
        matched = match_channels(sources[:1], self._wanted(sources[0]), [])
        chunks = [
            (number, chunk)
            for number, source in enumerate(sources)
            for chunk in Signal(source, matched.derivations[0], task.sample_rate_hz).chunks(task.window_samples)
        ]
        if not chunks:
            raise UserError(f"the signal is shorter than the model's window of {task.window_s:g} s. Give more.")
        parts = torch.tensor([(number, chunk.part) for number, chunk in chunks for _ in chunk.onsets_s])
        positions = (1 + parts.diff(dim=0, prepend=parts[:1]).any(dim=1)).cumsum(0)
        signals_v = np.concatenate([chunk.signals_v for _, chunk in chunks])
        return signals_v, np.concatenate([chunk.onsets_s for _, chunk in chunks]), positions, matched.notes

    def _wanted(self, source: Source) -> Sequence[str]:
        """Return the task's channels or, if the model can do without their names, none, which means all usable ones."""
        names, detector = self.task.channels, self.detector
        lacking = [
            name for name, terms in zip(names, derive(without_bad_marks(source), names), strict=True) if terms is None
        ]
        is_free = len(names) == 1 or all(map(str.isdigit, names)) or (detector.any_channels and not detector.by_channel)
        if lacking and not is_free:
            raise UserError(f"the model reads {some_of(lacking)}, which the signal lacks. Rename its channels.")
        return () if lacking else names
