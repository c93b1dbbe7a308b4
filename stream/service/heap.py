"""Gives freed memory back to the system."""

import ctypes
import sys

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc would keep for good what one backlog needed, such as while the disk was slow."""
    if _malloc_trim:
        _malloc_trim(0)
