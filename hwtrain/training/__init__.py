"""The base classes of models and corpora, and the training loop that works with any of them."""
