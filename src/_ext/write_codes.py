"""Write the constants that Python and the kernels share as a .pxd: python write_codes.py FILE"""

import runpy
import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "repaircore"
SOURCES = ("data/events.py", "engine/kernels/codes.py")


def declarations() -> str:
    """One enum of every whole number with a name in capitals. The package isn't imported."""
    lines = [f"# Written by write_codes.py from {' and '.join(SOURCES)}.", "", "cdef enum:"]
    for source in SOURCES:
        for name, value in runpy.run_path(str(PACKAGE / source)).items():
            if name.isupper() and isinstance(value, int):
                lines.append(f"    {name} = {value}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    target, text = Path(sys.argv[1]), declarations()
    if not target.exists() or target.read_text() != text:  # a new date would rebuild every kernel
        target.write_text(text)
