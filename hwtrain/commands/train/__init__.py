"""`hwtrain train`: one run, a run for each patient, and transfer from another run."""
