"""The currents of a tile whose wires have resistance."""
