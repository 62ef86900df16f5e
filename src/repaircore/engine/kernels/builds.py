"""Loads the build of the kernels that suits this processor."""

import importlib
import os
from typing import TYPE_CHECKING

__all__ = ["BUILD", "USABLE_BUILDS", "curves", "likelihood", "sampling"]


def _choose_build() -> tuple[str, list[str]]:
    try:
        usable: list[str] = importlib.import_module("repaircore._ext.baseline.cpu").supported()
    except ModuleNotFoundError:
        raise ImportError(
            "repaircore's kernels aren't built: run `pip install .` in the checkout"
        ) from None
    wanted = os.environ.get("REPAIRCORE_ISA", "").strip().lower() or usable[0]
    if wanted not in usable:
        raise ImportError(
            f"REPAIRCORE_ISA is {wanted!r}, which this processor can't run: unset it, or choose "
            + " or ".join(usable)
        )
    return wanted, usable


BUILD, USABLE_BUILDS = _choose_build()

if TYPE_CHECKING:
    from _ext import curves, likelihood, sampling
else:
    curves, likelihood, sampling = (
        importlib.import_module(f"repaircore._ext.{BUILD}.{name}")
        for name in ("curves", "likelihood", "sampling")
    )
