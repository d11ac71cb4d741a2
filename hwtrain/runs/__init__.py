"""Settings, run folders and experiment tracking."""
