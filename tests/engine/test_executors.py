"""Any executor gives the threaded result, bit for bit."""

import concurrent.futures
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ProcessPoolExecutor

import pytest

import repaircore as rc
from repaircore.engine.context import Context

MODEL = rc.VirtualAge(rc.Weibull(100, 2.2), rc.KijimaI(0.4), rc.KijimaII(0.3))


def everything(**where):
    options = {"rng": 3, **where}
    log = rc.simulate(MODEL, 400, systems=1500, policy=rc.Periodic(90, 9), **options)
    found = rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI()), rc.datasets.load("halfbeak"))
    costs = rc.Costs(repair=20, pm=10, replacement=100)
    return [
        log,
        rc.count_failures(MODEL, 400, paths=5000, **options).tolist(),
        rc.expected_failures(MODEL, [100, 400], **options).to_dict(),
        rc.bootstrap(found, 24, **options).to_dict(),
        rc.forecast(MODEL, log, 50, paths=200, **options).to_dict(),
        rc.optimize_policy(
            MODEL, rc.Periodic([60, 90, 120], range(1, 9)), costs, **options
        ).to_dict(),
        rc.advise(
            log.select(*log.systems[:4]),
            costs,
            models=[rc.VirtualAge(rc.Weibull(), rc.KijimaI(), rc.KijimaII())],
            rtol=0.02,
            **options,
        ).to_dict(),
    ]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert everything(executor=pool) == everything(workers=2)


def test_a_dask_cluster(client):
    assert everything(executor=client) == everything(workers=2)


def test_dask_keeps_the_order_of_many_tasks_and_passes_on_an_error(client):
    def inverse(number, poll):
        return 1 / number

    with Context(executor=client) as pool:
        numbers = range(1, 601)
        assert list(pool.map(inverse, [(n,) for n in numbers])) == [1 / n for n in numbers]
        with pytest.raises(ZeroDivisionError):
            list(pool.map(inverse, [(n,) for n in range(100)]))


INTERRUPTED = """
import gc, os, signal, threading, time
import distributed
from repaircore.engine.context import Context

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have muted it
options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "processes": False}
with (
    distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster,
    distributed.Client(cluster) as client,
):
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        list(Context(executor=client).map(lambda poll: time.sleep(0.1), [()] * 200))
    except KeyboardInterrupt:
        print("stopped, and then", client.submit(abs, -1).result())
    gc.collect()  # asyncio reports a task's exception when the task is collected
"""


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill can't send Ctrl-C there")
def test_ctrl_c_on_dask_prints_no_traceback_and_leaves_the_client_working():
    pytest.importorskip("distributed")
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True)
    assert run.stdout == "stopped, and then 1\n"
    assert "Traceback" not in run.stderr


def test_a_pool_of_interpreters_is_refused_by_name():
    stand_in = type("InterpreterPoolExecutor", (concurrent.futures.ThreadPoolExecutor,), {})
    kind = getattr(concurrent.futures, "InterpreterPoolExecutor", stand_in)
    with kind(1) as pool, pytest.raises(rc.ModelError, match="InterpreterPoolExecutor, whose"):
        rc.simulate(MODEL, 400, rng=0, executor=pool)


def closed_stream():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize(
    "stream",
    [None, types.SimpleNamespace(write=len), closed_stream()],
    ids=["none", "bare", "shut"],
)
def test_a_run_needs_no_working_stderr(stream, monkeypatch):
    expected = rc.simulate(MODEL, 400, systems=3, rng=0)
    monkeypatch.setattr(sys, "stderr", stream)
    assert rc.simulate(MODEL, 400, systems=3, rng=0) == expected


def test_a_dask_worker_may_die_mid_run(client):
    pids, killed = client.run(os.getpid), threading.Event()

    def end_a_busy_worker():
        for _ in range(3000):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
                killed.set()
                return
            time.sleep(0.005)

    def run(**where):
        return rc.expected_failures(MODEL, 2000, rtol=6e-5, rng=0, **where).to_dict()

    killer = threading.Thread(target=end_a_busy_worker)
    killer.start()
    found = run(executor=client)
    assert killed.is_set()
    killer.join()
    assert found == run(workers=2)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_run_shows_progress_on_a_terminal_alone(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with Context(0, 1, label="bootstrap") as pool:
        list(pool.map(lambda poll: time.sleep(0.3), [()] * 5))
    assert ("bootstrap" in stream.getvalue()) == terminal
