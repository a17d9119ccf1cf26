"""Real processes, disturbed in every way that a study must survive. All sockets are on loopback."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec

import psutil
import pytest

import gpustat
from gpustat.study.cluster import local_client, worker_environments
from support import GPUSTAT, heed_ctrl_c, long_cases, run_process, wait_for

resource = pytest.importorskip("resource", reason="these tests need POSIX signals and limits")

STUDY = """
seed = 3
reps = 20_000
[[critical_values]]
test = ["odl", "mine.py:own"]
n = "5:12"
[[power]]
test = ["odl", "mine.py:own"]
alt = ["weibull:1.5", "gamma:2"]
n = "5:12"
"""
# The test can be held at its k-th large batch, so that a run is caught at a known point.
OWN = """
import os, pathlib, time
import gpustat
from study_helper import smallest

@gpustat.sorted_test
def own(x):
    if len(x) > 100 and "GATE" in os.environ:
        gate = pathlib.Path(os.environ["GATE"])
        with open(gate / "calls", "a") as calls:
            calls.write(".")
        while (gate / "calls").stat().st_size >= int(os.environ["HOLD_AT"]) and not (gate / "open").exists():
            (gate / f"held-{os.getpid()}").touch()
            time.sleep(0.02)
    return smallest(x)
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("definition")
    (folder / "mine.py").write_text(OWN)
    (folder / "study_helper.py").write_text("def smallest(x):\n    return x[:, 0] / x.mean(axis=-1)\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def command(study, out, *more):
    return "study", "run", study, "--out", out, "--format", "json", *more


def finish(study, out, *more):
    done = run_process(*command(study, out, *more), timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def undisturbed(study, tmp_path_factory):
    return finish(study, tmp_path_factory.mktemp("undisturbed"))


@contextmanager
def held(study, gate, at, *more):
    """A run that is inside a simulation, and the process that is computing it."""
    environment = {**os.environ, "GATE": str(gate), "HOLD_AT": str(at)}
    arguments = [*GPUSTAT, *map(str, command(study, gate / "out", "--threads", 1, *more))]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        arguments, env=environment, start_new_session=True, preexec_fn=heed_ctrl_c, **pipes
    ) as process:
        try:
            yield process, int(wait_for(lambda: list(gate.glob("held-*")))[0].name.partition("-")[2])
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("at", "how"),
    [(5, signal.SIGKILL), *long_cases((1, signal.SIGKILL), (14, signal.SIGINT), (24, signal.SIGKILL))],
)
def test_a_stopped_run_resumes(study, undisturbed, tmp_path, at, how):
    with held(study, tmp_path, at) as (process, _):
        process.send_signal(how)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    stored = len(list(tmp_path.glob("out/chunks/*.json")))
    partial = gpustat.study_report(tmp_path / "out").rows
    assert len(partial) < len(undisturbed["rows"])
    assert (stored > 0) == (len(partial) > 0) == (at > 1)
    resumed = finish(study, tmp_path / "out")
    assert resumed["rows"] == undisturbed["rows"]
    assert (
        resumed["meta"]["runs"][-1]["chunks_computed"]
        == undisturbed["meta"]["runs"][0]["chunks_computed"] - stored
    )


@pytest.mark.parametrize("pattern", ["chunks/*", *long_cases("rows/*", "study.json")])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"\0" + data[1:], *long_cases(lambda data: data[: len(data) // 2])],
    ids=["changed", "truncated"],
)
def test_damaged_files_are_made_again(study, undisturbed, tmp_path, pattern, damage):
    with held(study, tmp_path, 14):
        pass
    for path in tmp_path.glob(f"out/{pattern}"):
        path.write_bytes(damage(path.read_bytes()))
    done = run_process(*command(study, tmp_path / "out"))
    assert "is damaged" in done.stderr
    assert (
        json.loads(done.stdout)["rows"] == gpustat.study_report(tmp_path / "out").rows == undisturbed["rows"]
    )


@pytest.mark.long
def test_a_full_disk(study, undisturbed, tmp_path):
    """A limit on file size makes a write fail part of the way through, as a full disk does."""
    full = run_process(
        *command(study, tmp_path), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
    )
    assert full.returncode == 2
    assert "the same command resumes" in full.stderr
    assert not list(tmp_path.rglob("*.partial"))
    assert finish(study, tmp_path)["rows"] == undisturbed["rows"]


@pytest.mark.long
def test_a_second_run_on_the_folder_is_refused(study, undisturbed, tmp_path):
    with held(study, tmp_path, 10) as (process, _):
        second = run_process(*command(study, tmp_path / "out"))
        assert (second.returncode, "another run is using" in second.stderr) == (2, True)
        (tmp_path / "open").touch()
        assert json.loads(process.communicate(timeout=60)[0])["rows"] == undisturbed["rows"]


@pytest.mark.long
def test_a_local_cluster_is_private_and_survives_a_killed_worker(study, undisturbed, tmp_path):
    with held(study, tmp_path, 10, "--workers", 2) as (process, worker):
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        listening = {
            c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        assert worker != process.pid
        if not find_spec("setproctitle"):  # with it, Dask renames its processes
            assert "spawn_main" in " ".join(psutil.Process(worker).cmdline())
        os.kill(worker, signal.SIGKILL)
        (tmp_path / "open").touch()
        assert json.loads(process.communicate(timeout=120)[0])["rows"] == undisturbed["rows"]


@pytest.mark.long
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_stopping_a_cluster_run_leaves_no_worker(study, undisturbed, tmp_path, how):
    with held(study, tmp_path, 14, "--workers", 2) as (process, _):
        workers = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT) if how == "ctrl-c" else process.kill()
        assert "Traceback" not in process.communicate(timeout=30)[1]
        wait_for(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    assert finish(study, tmp_path / "out")["rows"] == undisturbed["rows"]


@pytest.mark.long
def test_joining_a_cluster_whose_workers_lack_the_users_files(study, undisturbed, tmp_path):
    with local_client([{}]) as client:
        assert (
            finish(study, tmp_path / "a", "--scheduler", client.scheduler.address)["rows"]
            == undisturbed["rows"]
        )
        power = {
            "test": gpustat.moment_test(lambda m: 2 - m(2)),
            "alt": lambda rng, size: rng.rayleigh(size=size),
            "n": 9,
        }
        inline = {"seed": 1, "reps": 2000, "power": [power]}
        assert (
            gpustat.run_study(inline, tmp_path / "b", scheduler=client).rows
            == gpustat.run_study(inline, tmp_path / "c").rows
        )
        assert client.status == "running"


@pytest.mark.long
def test_bad_cluster_options(study, tmp_path, cli):
    assert "only one of them" in cli.refusal(
        *command(study, tmp_path, "--workers", 1, "--scheduler", "tcp://127.0.0.1:1")
    )
    assert "cannot reach a Dask scheduler" in cli.refusal(
        *command(study, tmp_path, "--scheduler", "nonsense://127.0.0.1:1")
    )


def test_each_worker_gets_its_own_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5,7")
    monkeypatch.setattr("gpustat.study.cluster._gpus_here", lambda: 3)
    assert worker_environments(2, "auto") == [{"CUDA_VISIBLE_DEVICES": "2"}, {"CUDA_VISIBLE_DEVICES": "5"}]
    with pytest.raises(gpustat.GpustatError, match="there are 3"):
        worker_environments(4, "auto")


@pytest.mark.long
@pytest.mark.parametrize("interrupted", [True, False])
def test_a_time_out_in_closing_the_workers_hides_neither_ctrl_c_nor_a_result(interrupted, monkeypatch):
    import distributed

    close = distributed.Nanny.close

    async def slow_to_die(nanny, **options):
        await close(nanny, **{**options, "timeout": 5})
        raise TimeoutError

    expected = pytest.raises(KeyboardInterrupt) if interrupted else nullcontext()
    with expected, local_client([{}]) as client:
        worker = psutil.Process(*client.run(os.getpid).values())
        monkeypatch.setattr(distributed.Nanny, "close", slow_to_die)
        if interrupted:
            raise KeyboardInterrupt
    wait_for(lambda: not worker.is_running())


@pytest.mark.long
def test_ctrl_c_while_the_workers_start(study, tmp_path):
    arguments = [*GPUSTAT, *map(str, command(study, tmp_path / "out", "--workers", 2, "--reps", "1e9"))]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, start_new_session=True, preexec_fn=heed_ctrl_c, **pipes) as process:
        wait_for(lambda: len(psutil.Process(process.pid).children()) >= 3)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, errors.splitlines()[-1]) == (130, "interrupted")
    assert "Traceback" not in errors
