"""The kernels behind one protocol: NumPy, native and CUDA."""
