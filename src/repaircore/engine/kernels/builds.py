"""Loads the build of the kernels that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

__all__ = ["BUILD", "USABLE_BUILDS", "curves", "likelihood", "sampling"]


def _is_installed(build: str) -> bool:
    try:
        return importlib.util.find_spec(f"repaircore._ext.{build}.curves") is not None
    except ModuleNotFoundError:
        return False


def _choose_build() -> tuple[str, list[str]]:
    """Pick a build, and list those that are installed and can run here, the fastest first."""
    try:
        runnable: list[str] = importlib.import_module("repaircore._ext.baseline.cpu").supported()
    except ModuleNotFoundError:
        raise ImportError(
            "repaircore's kernels aren't built: run `pip install .` in the checkout"
        ) from None
    usable = [build for build in runnable if build == "baseline" or _is_installed(build)]
    wanted = os.environ.get("REPAIRCORE_ISA", "").strip().lower() or usable[0]
    if wanted not in usable:
        reason = "isn't installed" if wanted in runnable else "this processor can't run"
        raise ImportError(
            f"REPAIRCORE_ISA is {wanted!r}, which {reason}: unset it, or choose "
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
