"""The same results from one process, a pool, threads and a Dask cluster."""

import itertools
import json
import os
import runpy
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import reliadsl
from reliadsl.base import progress
from reliadsl.studies.cluster import connect
from reliadsl.studies.pool import Pool

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")

POOL = """
param n = 2
param lambda = 0.1 ~ uniform(0.05, 0.2)
param mu = 1
var failed: 0..n
rate (n - failed) * lambda when failed < n do failed += 1
rate failed * mu when failed > 0 do failed -= 1
down when failed == n
measure U = unavailability()
measure R = reliability(t) for t in [1, 10]
scenario slow: mu = 0.5
"""
SWEEPS = ["n in 1..3", "lambda in [0.1, -1, 0, 0.3]"]


def studies(**options):
    model = reliadsl.parse(POOL)
    results = model.solve(sweep=SWEEPS, **options), model.sensitivity(**options), model.uncertainty(16, **options)
    return [result.to_json() for result in results]


def simulations(**options):
    model, options = reliadsl.parse(POOL), {"method": "simulation", "seed": 3, "tolerance": 0.05, **options}
    results = model.solve(**options), model.solve(scenario="slow", **options), model.uncertainty(4, **options)
    return [result.to_json() for result in results]


def sampled(**options):
    model, simulated = reliadsl.parse(POOL), {"method": "simulation", "seed": 3, "tolerance": 0.1, "only": "U"}
    return model.uncertainty(8, **options).to_json(), model.solve(scenario="slow", **simulated, **options).to_json()


def test_local_cores():
    assert studies(jobs=2) == studies()


def test_an_executor_of_one_thread_is_not_asked_to_wait_for_itself():
    with ThreadPoolExecutor(1) as executor:
        assert simulations(executor=executor) == simulations()


def test_several_threads():
    with ThreadPoolExecutor(3) as executor:
        assert studies(executor=executor) == studies()


def test_ctrl_c_keeps_the_rows_that_a_pool_has_finished():
    def press_ctrl_c(stage, done, total):
        if stage == "runs" and done >= 5:
            raise KeyboardInterrupt

    with progress.listening(press_ctrl_c):
        result = reliadsl.parse(POOL).solve(sweep="mu in 1..100", jobs=2)
    assert result.interrupted
    assert 5 <= len(result.runs) < 200
    assert all(run.measures for run in result.runs)


@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize("seed", range(4))
def test_ctrl_c_at_a_random_moment(tmp_path, seed):
    interrupt = runpy.run_path(str(Path(__file__).with_name("interrupt_sweeps.py")))["interrupt"]
    assert interrupt(tmp_path, seed).startswith(("status 130", "had ended"))


def test_a_pool_goes_on_with_the_workers_that_are_left():
    with Pool(2, fork=False) as pool:
        assert isinstance(pool.submit(os._exit, 1).exception(120), BrokenExecutor)
        assert isinstance(pool.submit(int, "x").exception(120), ValueError)
        assert pool.submit(abs, -3).result(120) == 3
        for call in ((os._exit, 1), (abs, -3), (abs, -4)):
            assert isinstance(pool.submit(*call).exception(120), BrokenExecutor)


def test_the_rows_of_a_broken_executor_fail_and_the_others_are_kept():
    class Breaking(ThreadPoolExecutor):
        calls = itertools.count()

        def submit(self, *arguments):
            if (call := next(self.calls)) == 3:
                raise BrokenExecutor("no workers are left")
            return super().submit(*((bytearray, -1) if call == 1 else arguments))

    with Breaking(1) as executor:
        result = reliadsl.parse(POOL).solve(scenario="default", sweep="mu in 1..4", executor=executor)
    assert [(run.parameters["mu"], bool(run.measures)) for run in result.runs] == [(1, 1), (2, 0), (3, 1), (4, 0)]
    assert "no workers are left" in result.runs[3].errors[0].message


@pytest.fixture(scope="module")
def cluster():
    """A scheduler and two worker processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_from_the_command_line(cluster, tmp_path):
    (tmp_path / "pool.rel").write_text(POOL)
    command = [sys.executable, "-m", "reliadsl", "solve", "pool.rel", "--sweep", "mu in 1..5", "--format", "json"]
    done = subprocess.run([*command, "--scheduler", cluster[0].scheduler_address], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (
        json.loads(done.stdout)["runs"] == json.loads(reliadsl.parse(POOL).solve(sweep="mu in 1..5").to_json())["runs"]
    )


def test_samples_and_simulation_batches_on_a_cluster(cluster):
    with connect(cluster[0].scheduler_address) as executor:
        assert sampled(executor=executor) == sampled()


def test_a_worker_is_ended_mid_run(cluster):
    local, (victim, _) = cluster
    ended_at = []

    def end_a_worker(stage, done, total):
        if stage == "runs" and done >= 10 and not ended_at:
            os.kill(victim.pid, signal.SIGKILL)
            ended_at.append(done)

    model, sweep = reliadsl.parse(POOL), "mu in 1..2 points 30"
    with connect(local.scheduler_address) as executor, progress.listening(end_a_worker):
        result = model.solve(sweep=sweep, executor=executor)
    assert ended_at[0] < 60
    assert victim.wait() != 0
    assert result.to_json() == model.solve(sweep=sweep).to_json()


@contextmanager
def stuck_cluster(monkeypatch):
    """A cluster on loopback, and an executor that was connected before its only worker left."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("reliadsl.studies.cluster._PATIENCE", 3.0)
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local,
        connect(local.scheduler_address) as executor,
    ):
        local.sync(local.workers[0].close)
        yield local, executor


def test_a_sweep_ends_when_the_last_worker_is_gone(monkeypatch):
    with stuck_cluster(monkeypatch) as (_, executor):
        result = reliadsl.parse(POOL).solve(sweep="mu in 1..3", executor=executor)
    (fault,) = result.diagnostics
    assert "has no workers left" in fault.message and "dask worker" in fault.hint


def test_a_simulation_says_that_the_scheduler_is_lost(monkeypatch):
    with stuck_cluster(monkeypatch) as (local, executor):
        waiting = executor.submit(abs, -1)
        local.close()
        assert "scheduler was lost" in str(waiting.exception(120))
        with pytest.raises(reliadsl.ModelError, match="scheduler was lost"):
            reliadsl.parse(POOL).evaluate("unavailability()", method="simulation", executor=executor)


def test_the_command_line_spreads_a_long_sweep_and_gives_the_same(tmp_path):
    (tmp_path / "pool.rel").write_text(POOL)
    command = [sys.executable, "-m", "reliadsl", "solve", "pool.rel", "--sweep=lambda in 0.1..1 points 400"]
    spread, alone = (
        subprocess.run([*command, "--format=json", *more], cwd=tmp_path, capture_output=True, check=True).stdout
        for more in ([], ["--jobs=1"])
    )
    assert len(json.loads(alone)["runs"]) == 800
    assert spread == alone
