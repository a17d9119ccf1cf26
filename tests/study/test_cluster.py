"""Workers and schedulers that come, go and fail, as real processes on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from unittest.mock import Mock

import pytest

import gpustat
from gpustat.distributions.sampling import Sampling
from gpustat.engine.runner import Task
from gpustat.stats.builtin.papers import odl
from gpustat.stats.statistic import Statistic
from gpustat.study.chunks import Backlog, Chunk
from gpustat.study.dispatch import DaskExecutor
from support import GPUSTAT, PRESENT, wait_for

STUDY = (
    'seed = 1\nreps = 400_000\n[[power]]\ntest = ["odl", "gini"]\nalt = "weibull:1.1:1.6:0.1"\nn = [20, 40]\n'
)
DASK = [sys.executable, "-m", "dask"]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.study = folder, stack, folder / "study.toml"
        self.study.write_text(STUDY)
        # First on the path, this makes gpustat seem not to be installed.
        (folder / "bare").mkdir()
        (folder / "bare/gpustat.py").write_text("raise ModuleNotFoundError('No module named gpustat')")
        self.bare = {"PYTHONPATH": str(folder / "bare")}
        file = folder / "scheduler.json"
        private = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0"
        self.scheduler = self.start(
            "scheduler", [*DASK, "scheduler", *private.split(), "--scheduler-file", file], self.bare
        )
        self.address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]

    def start(self, name, command, environment):
        out, log = (
            self.stack.enter_context((self.folder / f"{name}.{kind}").open("w")) for kind in ("out", "log")
        )
        process = subprocess.Popen(
            command, stdout=out, stderr=log, cwd=self.folder, env={**os.environ, **environment}
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def worker(self, name, **environment):
        private = "--host 127.0.0.1 --no-nanny --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0"
        self.start(name, [*DASK, "worker", self.address, *private.split()], environment)
        wait_for(lambda: "Registered to" in self.log(name))
        return self.log(name).partition("Start worker at:")[2].split()[0]

    def run(self, *options):
        command = "study", "run", self.study, "--out", "out", "--scheduler", self.address, "--format", "json"
        return self.start("run", [*GPUSTAT, *command, *options], {})

    def result(self, process):
        assert process.wait(120) == 0, self.log("run")
        found = json.loads((self.folder / "run.out").read_text())
        assert found["rows"] == gpustat.run_study(self.study, self.folder / "alone").rows
        return found["meta"]


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


@pytest.mark.long
def test_a_run_says_that_it_waits_and_the_scheduler_needs_no_gpustat(cluster):
    run = cluster.run("--quiet")
    wait_for(lambda: "the scheduler has no workers; waiting" in cluster.log("run"))
    cluster.worker("late")
    assert cluster.result(run)["complete"]
    assert "a worker has joined" in cluster.log("run")


@pytest.mark.long
def test_a_faulty_worker_is_named_and_its_work_goes_elsewhere(cluster):
    faulty = cluster.worker("faulty", **cluster.bare)
    assert cluster.run().wait(60) == 2
    assert f"error: worker {faulty} on " in cluster.log("run")
    assert "cannot import gpustat" in cluster.log("run")
    cluster.worker("sound")
    [warning] = cluster.result(cluster.run())["warnings"]
    assert warning.startswith(f"worker {faulty} on ")
    assert "goes to the other workers" in warning


@pytest.mark.skipif(PRESENT[0] != "native", reason="needs a compiler and no GPU")
@pytest.mark.long
def test_a_worker_on_a_slower_back_end_is_noticed_and_recorded(cluster):
    slow = cluster.worker("slow", CXX="no-such-compiler")
    cluster.worker("fast")
    meta = cluster.result(cluster.run())
    assert sorted(meta["backends"]) == ["native", "numpy"]
    assert any(slow in warning and "slower back end numpy" in warning for warning in meta["warnings"])


@pytest.mark.long
def test_a_scheduler_that_dies(cluster):
    run = cluster.run()
    wait_for(lambda: "waiting" in cluster.log("run"))
    cluster.scheduler.kill()
    assert run.wait(90) == 2
    assert "error: the Dask scheduler was lost" in cluster.log("run")
    assert "Traceback" not in cluster.log("run")


@pytest.mark.long
def test_the_parent_of_local_workers_opens_no_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr("gpustat.backends.gpu.import_cupy", lambda: pytest.fail("CUDA was started"))
    monkeypatch.setattr("gpustat.backends.select.check_installed", lambda: None)
    study = {"reps": 500, "critical_values": [{"test": "odl", "n": 5}]}
    assert gpustat.run_study(study, tmp_path, workers=1).meta["complete"]


def test_the_backlog_grows_as_workers_join():
    client = Mock(status="running", submit=lambda *_, **__: Mock())
    task = Task(Sampling.null(50), {Statistic(odl): []}, 10**10)
    executor, backlog, queued = DaskExecutor(client, 1, ()), Backlog([Chunk(task, task)]), []
    executor.pace.record([Chunk(task, task)], seconds=1000)
    for workers in (1, 5):
        client.nthreads.return_value = dict.fromkeys(map(str, range(workers)), 1)
        executor._poll()
        executor._top_up(backlog)
        queued.append(len(executor.running))
    assert queued[1] == 5 * queued[0] > 5
