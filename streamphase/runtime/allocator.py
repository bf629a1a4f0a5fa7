"""Hints to glibc's allocator. Other C libraries have no such calls, and are left alone."""

import contextlib
import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as in malloc.h
_is_tuned = False  # the command tunes the heap, and the library leaves its caller's alone


def reuse_freed_memory() -> None:
    """Keep a batch's memory for the next: mapping it afresh takes a twentieth of a run.

    All threads share one heap, or each would keep its own spare batches.
    """
    global _is_tuned
    _is_tuned = True
    _set({_TRIM_THRESHOLD: 32 << 20, _MMAP_THRESHOLD: 16 << 20, _ARENA_MAX: 1})


def map_large_blocks() -> None:
    """CRAM's containers come in all sizes, and would leave that heap full of holes."""
    if _is_tuned:
        _set({_MMAP_THRESHOLD: 3 << 20})


def _set(settings: dict[int, int]) -> None:
    with contextlib.suppress(AttributeError, OSError):
        for setting, value in settings.items():
            ctypes.CDLL(None).mallopt(setting, value)


def return_freed_memory() -> None:
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
