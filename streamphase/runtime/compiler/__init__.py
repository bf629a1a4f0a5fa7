"""Changes to how numba compiles our kernels, which make the first run much shorter.

They do not change what a kernel computes, and they leave other users of numba alone.
"""
