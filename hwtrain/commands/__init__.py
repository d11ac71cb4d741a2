"""One module per subcommand. Its `Job` checks the settings when it is made, and does the work in `run`."""
