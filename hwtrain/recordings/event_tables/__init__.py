"""Tables of events: which column holds what, what the labels are, and where the times lie in a recording."""
