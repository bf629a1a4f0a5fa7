"""Changes to how numba compiles our kernels, which halve the time of the first run.

They do not change what a kernel computes, and they leave other users of numba alone. They use
numba's internals, so they are frozen: nothing may depend on them, and a newer numba goes without.
"""

import os
import re

NEWEST_TESTED = 0, 68


def is_chosen(numba_version: str) -> bool:
    """STREAMPHASE_PLAIN_NUMBA=1 turns them off."""
    release = tuple(map(int, re.findall(r"\d+", numba_version)[:2]))
    return release <= NEWEST_TESTED and os.environ.get("STREAMPHASE_PLAIN_NUMBA", "") in ("", "0")
