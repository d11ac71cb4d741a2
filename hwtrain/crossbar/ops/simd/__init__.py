"""Vector arithmetic for the CPU kernels."""
