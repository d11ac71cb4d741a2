"""Run folders: writing them, opening them again, and comparing them."""
