"""Event annotations: their files and tables, their labels, and where they lie in a recording."""
