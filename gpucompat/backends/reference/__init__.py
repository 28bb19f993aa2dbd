"""The NumPy reference implementation of every kernel, which the compiled ones must equal bit for bit."""
