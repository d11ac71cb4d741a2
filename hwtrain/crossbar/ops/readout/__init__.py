"""The read-out: column currents, read noise, ADCs and the sum over blocks."""
