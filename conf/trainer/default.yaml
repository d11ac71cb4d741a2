# Other arguments of Lightning's Trainer can be given too.
accelerator: auto
devices: 1
max_epochs: null  # a number replaces the length of every stage
enable_progress_bar: true
