"""Measure the time and peak memory of `read_log` on a CSV file, and the time of pandas."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measure import alone, seconds

import repaircore as rc


def _write(path: Path, rows: int, fleet: int) -> None:
    """Write a log in the order of time, as a work-order system exports it."""
    rng = np.random.default_rng(0)
    with open(path, "w", encoding="utf-8") as file:
        file.write("system,time,event\n")
        for low in range(0, rows, 100_000):
            size = min(100_000, rows - low)
            systems = rng.integers(fleet, size=size).tolist()
            times = ((low + np.arange(size) + rng.random(size)) * 50_000 / rows).tolist()
            events = rng.choice(["failure", "pm"], size, p=[0.8, 0.2]).tolist()
            file.writelines(map("E{},{:.2f},{}\n".format, systems, times, events))


@contextmanager
def _written(rows: int, fleet: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        _write(path, rows, fleet)
        yield path


def read_cost(rows: int, fleet: int) -> tuple[float, float]:
    """Measure the seconds and peak MB, in a fresh process."""
    with _written(rows, fleet) as path:
        return min(alone(f"rc.read_log({str(path)!r})") for _ in range(2))


def against_pandas(rows: int, fleet: int) -> list[float]:
    """Time `read_log`, and pandas as it reads the file and sorts it by system and time."""
    import pandas as pd

    with _written(rows, fleet) as path:
        return seconds(
            lambda: rc.read_log(path),
            lambda: pd.read_csv(path).sort_values(["system", "time"]),
            budget=4,
            timer=time.process_time,
        )
