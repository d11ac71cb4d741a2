"""`model=ctm_reservoir`: the MoS2 charge-trap reservoir of Farronato et al. 2025."""

from .detector import ChargeTrapReservoir

__all__ = ["ChargeTrapReservoir"]
