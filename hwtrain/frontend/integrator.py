"""The leaky integrator."""

from torch import Tensor

from hwtrain.scans import scan


def leaky_integrate(x: Tensor, tau_s: Tensor, dt_s: float, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """tau dy/dt = x - y, exact for x held over each step.

    x is (..., time) and tau_s broadcasts against (...). Returns y and the state that continues it.
    """
    return scan(integrator_step, x.new_zeros(()) if state is None else state, x, -(-dt_s / tau_s).expm1())


def integrator_step(level: Tensor, x: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    level = level + share * (x - level)
    return level, level
