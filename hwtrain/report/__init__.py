"""What the user sees: the terminal, plots and the HTML page."""
