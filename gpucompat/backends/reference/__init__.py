"""NumPy twins of the kernels. Tests hold the compiled ones to these, bit for bit."""
