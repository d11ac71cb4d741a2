"""From recordings to labelled windows that share their channels, rate and length."""
