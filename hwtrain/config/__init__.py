"""Settings: composing them from presets and overrides, and reading them."""
