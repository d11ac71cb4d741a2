"""Seeded synthetic field potentials, evoked by tones at known times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import check_integer, check_number
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording

from .generated import Generated

_RATE_HZ = 1000.0
_BACKGROUND_V, _THETA_V, _THETA_HZ = 6e-6, 3e-6, (6.0, 9.0)  # RMS
_WAVES = ((0.025, 0.008, 0.35), (0.06, 0.018, -1.0), (0.16, 0.045, 0.6))  # P1, N1 and P2: latency, width, size
_N1_V, _RESPONSE_S = 35e-6, 0.3
_TRIAL_SIGMA, _SESSION_SIGMA, _LATENCY_SIGMA = 0.25, 0.1, 0.1  # of their logarithms
_INTERVAL_S = (3.0, 6.0)


class Tones(Generated):
    """Synthetic evoked potentials of one channel at 1 kHz. conf/data/tones.yaml explains the settings.

    The signal is pink noise and a theta rhythm, with three waves after each tone. It peaks near the paper's 50 uV.
    """

    title = "synthetic evoked potentials"

    def __init__(self, *, sessions: int, duration_s: float, **common: Any) -> None:
        super().__init__(**common)
        check_integer("data.sessions", sessions, 1)
        check_number("data.duration_s", duration_s, at_least=2 * _INTERVAL_S[1])
        self.check_size(sessions, duration_s * _RATE_HZ, "data.sessions or data.duration_s")
        self.name_classes(("background", "tone"), None)
        self.sessions, self.duration_s = sessions, duration_s

    def read(self) -> list[Recording]:
        """Return a continuous recording for each session, with an event for each tone."""
        return [self._session(number) for number in range(self.sessions)]

    def _session(self, number: int) -> Recording:
        rng, samples = np.random.default_rng([self.seed, number]), round(self.duration_s * _RATE_HZ)
        frequencies_hz = np.fft.rfftfreq(samples, 1 / _RATE_HZ)

        def noise(spectrum: NDArray[Any]) -> NDArray[np.float64]:
            shaped = np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * spectrum, samples)
            return np.asarray(shaped / shaped.std())

        signal_v = _BACKGROUND_V * noise(1 / np.sqrt(frequencies_hz.clip(min=1.0)))
        signal_v += _THETA_V * noise((frequencies_hz >= _THETA_HZ[0]) & (frequencies_hz <= _THETA_HZ[1]))
        tones_s = rng.uniform(*_INTERVAL_S, int(self.duration_s / _INTERVAL_S[0])).cumsum().round(3)
        tones_s = tones_s[tones_s < self.duration_s - 1]
        after_s = np.arange(round(2 * _RESPONSE_S * _RATE_HZ)) / _RATE_HZ
        for tone_s in tones_s:
            size_v = _N1_V * rng.lognormal(0, _TRIAL_SIGMA)
            slowness = rng.lognormal(0, _LATENCY_SIGMA)
            first = round(tone_s * _RATE_HZ)
            for latency_s, width_s, share in _WAVES:
                wave = np.exp(-0.5 * ((after_s - slowness * latency_s) / width_s) ** 2)
                signal_v[first : first + len(after_s)] += size_v * share * wave
        name, gain = f"tones-{number:02d}", rng.lognormal(0, _SESSION_SIGMA)
        source = MemorySource(name, (gain * signal_v)[None].astype(np.float32), _RATE_HZ, ["synthetic"])
        return Recording(name, source, events=[Event(float(tone_s), _RESPONSE_S, "tone") for tone_s in tones_s])
