"""Read noise."""
