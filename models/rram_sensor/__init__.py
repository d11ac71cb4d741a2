"""`model=rram_sensor`: the RRAM integrating sensor of Sbandati et al."""

from .detector import IntegratingSensor

__all__ = ["IntegratingSensor"]
