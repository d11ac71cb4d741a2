"""The Hydra config groups. Installed as hwtrain.conf."""
