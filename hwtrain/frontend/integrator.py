"""The leaky integrator."""

from torch import Tensor

from hwtrain.scans import scan


def leaky_integrate(x: Tensor, tau_s: Tensor, dt_s: float, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return the y of tau dy/dt = x - y, which is exact for an x that is held over each step.

    Args:
        x: The input, as (..., time).
        tau_s: The time constant, which broadcasts against (...).
        dt_s: The length of a step.
        state: The y before the first step, as (...). None is 0.

    Returns:
        The y after each step, as (..., time), and the last of them, which is the state.
    """
    return scan(_step, x.new_zeros(()) if state is None else state, x, -(-dt_s / tau_s).expm1())


def _step(level: Tensor, x: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """Move the level by a share of its distance to x, and return it as the output and the state of a `scan`."""
    level = level + share * (x - level)
    return level, level
