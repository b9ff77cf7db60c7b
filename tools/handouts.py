"""`make handouts`: write the student copies of the notebooks to a folder."""

import sys
from pathlib import Path

from .publishing import write_handouts

if __name__ == "__main__":
    write_handouts(Path(sys.argv[1]))
    print(f"Wrote the handouts, and the library's wheel, to {sys.argv[1]}")
