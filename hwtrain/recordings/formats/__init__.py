"""One module for each kind of signal file. `opening.open_source` picks among them."""
