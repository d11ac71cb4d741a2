"""One module per subcommand. A `Job` checks the settings when it is made, and does the work in `run`."""
