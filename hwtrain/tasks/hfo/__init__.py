"""High-frequency oscillations: brief events that are marked and found on each channel by itself."""
