"""A chip's power, energy, latency and area, estimated from counts of its parts."""
