"""Checks of what was read, and the description that `hwtrain inspect` prints."""
