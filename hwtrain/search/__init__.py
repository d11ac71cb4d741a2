"""`hwtrain search`: proposing designs, training them, and choosing and testing the winners."""
