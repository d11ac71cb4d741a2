"""The hippocampal neural-mass model of Wendling et al. 2002 (Eur. J. Neurosci. 15, 1499)."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

RATE_HZ = 1024

_RATES_PER_S = np.array([100.0, 100.0, 50.0, 500.0, 50.0])[:, None]
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = 135.0 * np.array([1, 0.8, 0.25, 0.25, 0.3, 0.1, 0.8])
_DRIVE_MEAN_HZ, _DRIVE_SD_HZ = 90.0, 30.0
_STEPS_PER_DRAW = 4


def firing_rate_hz(potential_mv: Array) -> Array:
    return 5.0 / (1.0 + np.exp(0.56 * (6.0 - potential_mv)))


def field_potential_mv(gains_mv: Array, steps: int, rng: np.random.Generator) -> Array:
    """The pyramidal cells' summed potential at RATE_HZ, as (populations, steps).

    gains_mv is (populations, 3): excitation A, slow inhibition B and fast inhibition G. Five synaptic potentials each
    follow y'' = gain x rate x input - 2 rate y' - rate^2 y, in Euler steps.
    """
    gains = gains_mv.T[[0, 0, 1, 2, 1]]
    y, slope = np.zeros((2, *gains.shape))
    drive_hz = rng.normal(_DRIVE_MEAN_HZ, _DRIVE_SD_HZ, (steps // _STEPS_PER_DRAW + 1, len(gains_mv)))
    output = np.empty((steps, len(gains_mv)))
    for step in range(steps):
        output[step] = y[1] - y[2] - y[3]
        pyramidal, excitatory, slow, fast = firing_rate_hz(
            np.array([output[step], _C1 * y[0], _C3 * y[0], _C5 * y[0] - _C6 * y[4]])
        )
        inputs = np.array(
            [pyramidal, drive_hz[step // _STEPS_PER_DRAW] + _C2 * excitatory, _C4 * slow, _C7 * fast, slow]
        )
        curvature = _RATES_PER_S * (gains * inputs - 2 * slope - _RATES_PER_S * y)
        y, slope = y + slope / RATE_HZ, slope + curvature / RATE_HZ
    return output.T
