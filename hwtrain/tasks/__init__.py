"""The tasks. Each folder is one kind of task, and its name is the value of `data.task` that chooses it."""
