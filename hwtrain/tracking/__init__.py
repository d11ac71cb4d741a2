"""Logging a job to W&B or to another Lightning logger."""
