"""Discard numba's compiled kernels when any of the library's source has changed.

numba watches only the file that a kernel is in. But its machine code also holds the
helpers, the constants and the compiler's options, which come from other files.
"""

import hashlib
import os
from pathlib import Path

from .chapters import ROOT


def forget_if_stale(library: Path = ROOT / "lib") -> None:
    os.environ.pop("NUMBA_CACHE_DIR", None)  # A cache elsewhere would not be cleared.
    digest = hashlib.sha256()
    for source in sorted(library.rglob("*.py")):
        # The date tells of an edit that was compiled and then undone.
        name = f"{source.relative_to(library)} {source.stat().st_mtime_ns}"
        digest.update(name.encode() + source.read_bytes())
    stamp = library / "__pycache__" / "compiled-from"
    if stamp.exists() and stamp.read_bytes() == digest.digest():
        return
    for cached in library.rglob("*.nb[ci]"):
        cached.unlink(missing_ok=True)
    stamp.parent.mkdir(exist_ok=True)
    stamp.write_bytes(digest.digest())


if __name__ == "__main__":
    forget_if_stale()
