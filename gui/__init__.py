"""The windows. Internal: nothing here is public API."""

import contextlib
import ctypes
import os
import sys

if sys.platform == "win32":
    # PyQt5 brings an old C++ runtime. Were that loaded first, libraries built for a newer one would crash.
    with contextlib.suppress(OSError, KeyError):
        ctypes.WinDLL(os.environ["SYSTEMROOT"] + r"\System32\msvcp140.dll")
