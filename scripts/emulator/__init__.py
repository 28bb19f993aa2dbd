"""Runs what NVRTC makes of the CUDA kernels on the CPU, behind a stand-in for CuPy."""
