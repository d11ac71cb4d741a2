"""Seeded synthetic EEG, for a first run and for tests."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import Any, cast

import numpy as np
from scipy import signal

from hwtrain.errors import UserError, check_flag, check_integer, check_number
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording

from .generated import Generated
from .neural_mass import RATE_HZ, field_potential_mv

# As slow inhibition weakens, the model goes from background to sporadic spikes to a sustained discharge.
_SLOW_INHIBITION_MV = {"background": (47.0, 52.0), "spikes": (40.5, 42.0), "seizure": (12.0, 26.0)}
_EXCITATION_MV = 5.0
_FAST_INHIBITION_MV = (12.0, 18.0)
_VOLTS_PER_MODEL_MV = 25e-6
_ELECTRODE_GAIN_SIGMA = 0.3  # of its logarithm, between subjects
_NOISE_V = (2e-6, 8e-6)
_SETTLING_S = 3
_HIGH_PASS_HZ = 0.5


class Synthetic(Generated):
    """Synthetic EEG of one channel, from a neural-mass model. conf/data/synthetic.yaml explains the settings.

    Each class is one or more states joined by `+`. Subjects differ in inhibition, electrode gain and noise.
    """

    title = "synthetic EEG (Wendling neural-mass model)"

    def __init__(
        self,
        *,
        classes: Sequence[str],
        positive: str | None,
        subjects: int,
        recordings_per_state: int,
        duration_s: float,
        continuous: bool,
        sample_rate_hz: float,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self.name_classes(classes, positive)
        check_integer("data.subjects", subjects, 1)
        check_integer("data.recordings_per_state", recordings_per_state, 1)
        check_flag("data.continuous", continuous)
        check_number("data.duration_s", duration_s, above=0)
        check_number("data.sample_rate_hz", sample_rate_hz, at_least=16, at_most=RATE_HZ)
        self.subjects, self.recordings_per_state, self.continuous = subjects, recordings_per_state, continuous
        self.duration_s, self.sample_rate_hz = duration_s, float(sample_rate_hz)
        states = [(state, label) for label, name in enumerate(self.classes) for state in name.split("+")]
        self.labels = dict(states)
        if len(self.labels) < len(states) or not self.labels.keys() <= _SLOW_INHIBITION_MV.keys():
            raise UserError(
                f"data.classes={list(classes)} is not valid: use background, spikes and seizure, once each."
            )
        keys = "data.subjects, data.recordings_per_state or data.duration_s"
        self.check_size(subjects * recordings_per_state * len(states), (duration_s + _SETTLING_S) * RATE_HZ, keys)
        if continuous and (len(self.classes), self.positive) != (2, 1):
            raise UserError("data.continuous needs two classes, of which the second is the one to detect. Change them.")

    def read(self) -> list[Recording]:
        """Return segments of each state for each subject or, if `continuous`, each subject's joined into one."""
        rng = np.random.default_rng(self.seed)
        slow_share = dict(zip(_SLOW_INHIBITION_MV, rng.random((len(_SLOW_INHIBITION_MV), self.subjects)), strict=True))
        fast_mv = rng.uniform(*_FAST_INHIBITION_MV, self.subjects)
        volts_per_mv = _VOLTS_PER_MODEL_MV * rng.lognormal(0, _ELECTRODE_GAIN_SIGMA, self.subjects)
        noise_v = rng.uniform(*_NOISE_V, self.subjects)

        plan = list(product(range(self.subjects), self.labels, range(self.recordings_per_state)))
        slow_mv = {state: np.interp(slow_share[state], (0, 1), _SLOW_INHIBITION_MV[state]) for state in self.labels}
        gains_mv = [(_EXCITATION_MV, slow_mv[state][subject], fast_mv[subject]) for subject, state, _ in plan]
        # One more second keeps the resampler's edge out of the recording.
        field_mv = field_potential_mv(np.array(gains_mv), int((_SETTLING_S + self.duration_s + 1) * RATE_HZ), rng)
        field_mv = signal.sosfilt(signal.butter(1, _HIGH_PASS_HZ, "highpass", fs=RATE_HZ, output="sos"), field_mv)
        ratio = Fraction(self.sample_rate_hz / RATE_HZ).limit_denominator(1000)
        field_mv = signal.resample_poly(field_mv, ratio.numerator, ratio.denominator, axis=1)
        first = round(_SETTLING_S * self.sample_rate_hz)
        field_mv = field_mv[:, first : first + round(self.duration_s * self.sample_rate_hz)]
        recordings = []
        for (subject, state, number), trace_mv in zip(plan, field_mv, strict=True):
            name = f"synthetic-{subject:02d}-{state}-{number}"
            signal_v = rng.normal(volts_per_mv[subject] * trace_mv, noise_v[subject])[None].astype(np.float32)
            source = MemorySource(name, signal_v, self.sample_rate_hz, ["synthetic"])
            recordings.append(Recording(name, source, self.labels[state], subject=f"synthetic-{subject:02d}"))
        return self._joined(recordings) if self.continuous else recordings

    def _joined(self, segments: list[Recording]) -> list[Recording]:
        """Return a recording for each subject, in which the states follow each other in a repeating cycle."""
        recordings = []
        for subject in dict.fromkeys(str(segment.subject) for segment in segments):
            parts = [segment for segment in segments if segment.subject == subject]
            parts.sort(key=lambda segment: int(segment.name.split("-")[-1]))
            signal_v = np.hstack([cast(MemorySource, part.source).signal_v for part in parts])
            length_s = parts[0].source.duration_s
            events = [Event(index * length_s, length_s, "seizure") for index, part in enumerate(parts) if part.label]
            source = MemorySource(subject, signal_v, self.sample_rate_hz, ["synthetic"])
            recordings.append(Recording(subject, source, events=events, subject=subject))
        return recordings
