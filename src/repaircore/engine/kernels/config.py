"""Reports the versions, the computer and the build of the kernels in use."""

import os
import platform

import numpy as np
import scipy

from repaircore.engine.kernels.builds import BUILD, USABLE_BUILDS


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def version() -> str:
    from importlib import metadata  # slow to import, and seldom needed

    try:
        return metadata.version("repaircore")
    except metadata.PackageNotFoundError:
        return "unknown"


def show_config() -> None:
    """Print the versions, and the build of the kernels that is in use.

    Examples
    --------
    >>> rc.show_config()  # doctest: +ELLIPSIS
    repaircore...
    """
    print(
        f"repaircore {version()}\n"
        f"kernels: {BUILD}\n"
        f"builds that this processor can run: {', '.join(USABLE_BUILDS)}\n"
        f"machine: {platform.system()} {platform.machine()}, {usable_cores()} usable cores\n"
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
