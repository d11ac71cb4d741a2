"""What the compiled kernels share, on the CPU and on a GPU."""
