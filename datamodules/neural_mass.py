"""The hippocampal neural-mass model of Wendling et al. 2002 (Eur. J. Neurosci. 15, 1499)."""

import math

import numpy as np
from numpy.typing import NDArray

from hwtrain.kernels.numba_support import compiled

Array = NDArray[np.float64]

RATE_HZ = 1024

_RATES_PER_S = (100.0, 100.0, 50.0, 500.0, 50.0)
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = 135.0 * np.array([1, 0.8, 0.25, 0.25, 0.3, 0.1, 0.8])
_DRIVE_MEAN_HZ, _DRIVE_SD_HZ = 90.0, 30.0
_STEPS_PER_DRAW = 4


def field_potential_mv(gains_mv: Array, steps: int, rng: np.random.Generator) -> Array:
    """Return the pyramidal cells' summed potential at `RATE_HZ`, as (populations, steps).

    gains_mv is (populations, 3): excitation A, slow inhibition B and fast inhibition G. Five synaptic potentials each
    follow y'' = gain x rate x input - 2 rate y' - rate^2 y, in Euler steps.
    """
    drive_hz = rng.normal(_DRIVE_MEAN_HZ, _DRIVE_SD_HZ, (steps // _STEPS_PER_DRAW + 1, len(gains_mv)))
    output_mv = np.empty((len(gains_mv), steps))
    for population, gains in enumerate(gains_mv[:, [0, 0, 1, 2, 1]]):
        _integrate(gains.copy(), drive_hz[:, population].copy(), output_mv[population])
    return output_mv


@compiled(inline=True)
def _firing_rate_hz(potential_mv: float) -> float:
    return 5.0 / (1.0 + math.exp(0.56 * (6.0 - potential_mv)))


@compiled()
def _integrate(gains_mv: Array, drive_hz: Array, output_mv: Array) -> None:
    y, slope = np.zeros(5), np.zeros(5)
    for step in range(len(output_mv)):
        output_mv[step] = y[1] - y[2] - y[3]
        slow_hz = _firing_rate_hz(_C3 * y[0])
        inputs_hz = (
            _firing_rate_hz(output_mv[step]),
            drive_hz[step // _STEPS_PER_DRAW] + _C2 * _firing_rate_hz(_C1 * y[0]),
            _C4 * slow_hz,
            _C7 * _firing_rate_hz(_C5 * y[0] - _C6 * y[4]),
            slow_hz,
        )
        for k, rate_per_s in enumerate(_RATES_PER_S):
            curvature = rate_per_s * (gains_mv[k] * inputs_hz[k] - 2 * slope[k] - rate_per_s * y[k])
            y[k] += slope[k] / RATE_HZ
            slope[k] += curvature / RATE_HZ
