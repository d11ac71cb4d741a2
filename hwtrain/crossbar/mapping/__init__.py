"""From the weights of a layer to the conductances of its cells."""
