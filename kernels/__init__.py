"""Kernel sources, shipped so that NVRTC can compile them at run time."""
