"""The contracts for models and corpora, and the training that is written against them."""
