"""The numerical operations, each with its plain torch reference beside its compiled kernels."""
