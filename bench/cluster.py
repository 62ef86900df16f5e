"""The section `cluster` of the benchmark: what a Dask cluster gains.

Each job runs once here, with every task timed and weighed, and once on a local cluster. Serial are
the client's own time, what Dask takes to hand out rounds and tasks, and the bytes on the client's
link. The tasks of a round are spread over the workers, and last as long as the longest at least.
The serial share is of the job's time on one core, so it passes 100% where a cluster only slows it.
"""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from baselines import HORIZON
from measure import seconds
from rows import JACK, KIJIMA_II, WEIBULL, WORKLOAD, Row, clock, figure

import repaircore as rc
from repaircore.engine.context import Context

WORKERS, LINK = 100, 125e6  # bytes a second: 1 Gbit/s


class _Meter(Executor):
    """Does each task on the spot. A round ends when all its results have been taken."""

    def __init__(self) -> None:
        self.rounds: list[list[float]] = []  # the seconds of each task
        self.sent = self.returned = self._waiting = 0

    def submit(self, function, /, *arguments):
        self.rounds += [[]] * (not self._waiting)
        began = time.process_time()
        result = function(*arguments)
        self.rounds[-1].append(time.process_time() - began)
        self.sent += len(pickle.dumps(arguments))
        self.returned += len(pickle.dumps(result))
        self._waiting += 1

        def take() -> Any:
            self._waiting -= 1
            return result

        future = Future()
        future.set_result(None)
        future.result = take
        return future


def _handing_out(client: Any) -> tuple[float, float]:
    """The seconds that Dask takes for a round, and for each further task."""
    pool = Context(executor=client)
    (one,) = seconds(partial(_idle, pool, 1), budget=2)
    # The client and the scheduler share this process, so its CPU time is theirs.
    (many,) = seconds(partial(_idle, pool, 256), budget=2, timer=time.process_time)
    return one, many / 256


def _idle(pool: Context, tasks: int) -> None:
    list(pool.map(id, [()] * tasks))


def _jobs() -> Iterator[tuple[str, Callable[..., Any]]]:
    log = rc.simulate(WORKLOAD, HORIZON, systems=1000, rng=0)
    few = log.select(*log.systems[:5])
    found, believed = rc.fit(KIJIMA_II, log), rc.posterior(KIJIMA_II, few, rng=0)
    work = "`forecast`, 1000 systems at 100,000 paths"
    yield work, partial(rc.forecast, found, log, 3000, paths=100_000)
    work = "the same over a posterior, at 20,000 paths"
    yield work, partial(rc.forecast, believed, log, 3000, paths=20_000)
    yield "`posterior` of 20,000 rows", partial(rc.posterior, KIJIMA_II, log)
    yield "`bootstrap` of those rows, 100 refits", partial(rc.bootstrap, found, 100)
    costs, policy = (
        rc.Costs(repair=20, pm=10, replacement=100),
        rc.Periodic(range(175, 1401, 175), range(1, 9)),
    )
    search = partial(rc.optimize_policy, policy=policy, costs=costs)
    model = rc.VirtualAge(WEIBULL, rc.ARA(0.5, 3), rc.KijimaII(0.2))  # no grid holds its state
    yield "`optimize_policy`, ARA with a memory of 3, to 3e-5", partial(search, model, rtol=3e-5)
    serviced = rc.simulate(JACK, 5000, systems=10, policy=rc.Periodic(1050, 5), rng=0)
    form = rc.VirtualAge(rc.Weibull(), rc.KijimaI(), rc.SinceLastPM())
    believed = rc.posterior(form, serviced, rng=0)
    yield "Jack's model I over a posterior, to 1e-4", partial(search, believed, rtol=1e-4)


def cluster() -> Iterator[Row]:
    """On a cluster: the serial share, and the speed-up that it implies for 100 workers"""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as local, Client(local) as client:
        by_round, by_task = _handing_out(client)
        yield Row("handing a task to Dask", clock(by_task), f"a round, {clock(by_round)}")
        for work, run in _jobs():
            meter, began = _Meter(), time.process_time()
            expected = run(rng=0, executor=meter)
            total, began = time.process_time() - began, time.perf_counter()
            found = run(rng=0, executor=client)
            on_dask = time.perf_counter() - began
            assert found.to_dict() == expected.to_dict()
            tasks, rounds = sum(map(len, meter.rounds)), len(meter.rounds)
            serial = total - sum(map(sum, meter.rounds)) + by_round * rounds + by_task * tasks
            serial += (meter.sent + meter.returned) / LINK
            spread = sum(max(sum(took) / WORKERS, *took) for took in meter.rounds)
            ours = f"{clock(total)}; {clock(on_dask)} on two Dask workers"
            sizes = f"{figure(meter.sent / 1e6)} MB out, {figure(meter.returned / 1e6)} MB back"
            shape = f"tasks {tasks}, rounds {rounds}, {sizes}, {serial / total:.0%} serial"
            yield Row(work, ours, shape, total / (serial + spread))
