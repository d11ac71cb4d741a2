"""`hwtrain search`: which designs to try, their training, and what is said of them."""
