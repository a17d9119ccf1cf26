import os

# Before NumPy loads. The workers fill the cores, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start many processes, and each would compile NumPy and SciPy again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import json

import pytest
from typer.testing import CliRunner

from gpustat.commands.app import app
from gpustat.notices import Notices
from gpustat.spelling import spelling_as_flags
from support import PRESENT


def pytest_configure(config):
    config.option.warn_unused_snapshots = True  # the quick tests do not use those of the long ones


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """So that no phrase is wrapped, unless a test asks for that."""
    monkeypatch.setenv("COLUMNS", "1000")


@pytest.fixture(params=PRESENT)
def backend(request):
    return request.param


class Cli:
    def __call__(self, *arguments, stdin=None):
        return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)

    def json(self, *arguments, stdin=None):
        done = self(*arguments, "--format", "json", stdin=stdin)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    def refusal(self, *arguments, stdin=None):
        done = self(*arguments, stdin=stdin)
        assert (done.exit_code, done.stdout) == (2, "")
        return done.stderr


@pytest.fixture
def cli():
    return Cli()


@pytest.fixture
def no_simulation(monkeypatch):
    def fail(*_):
        pytest.fail("a simulation was started")

    monkeypatch.setattr("gpustat.engine.runner.Engine.execute", fail)


@pytest.fixture
def heard():
    """The warnings and notes that are given during the test."""
    with Notices().listening() as notices:
        yield notices


@pytest.fixture(autouse=True)
def compiling_is_never_put_off(monkeypatch):
    """Or the back end that `auto` takes would depend on which tests had run before."""
    monkeypatch.setattr("gpustat.backends.cache.MOST_PUT_OFF", 0)


@pytest.fixture
def flags_in_errors():
    """For tests of a refusal's advice as a command gives it. test_spelling.py tests how Python spells it."""
    with spelling_as_flags():
        yield
