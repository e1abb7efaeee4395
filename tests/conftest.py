import json
import os
import shlex
import signal
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import rigs.no_usb.sitecustomize  # noqa: F401
from infocus_hw.cli import main

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores already
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts a background job with SIGINT ignored, and the commands that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

pytest_plugins = ["pytester"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process, and hold it to an exit status, unless that is None."""

    def run(line, status=0):
        capsys.readouterr()
        ran = Ran(main(shlex.split(line)), *capsys.readouterr())
        assert status in (ran.status, None), ran.out + ran.err
        return ran

    return run


@pytest.fixture
def refused(cli):
    """A command line must fail with one line that holds `words`."""

    def run(line, words, status=2):
        ran = cli(line, status)
        errors = [text for text in ran.err.splitlines() if not text.startswith("warning:")]
        assert len(errors) == 1
        assert words in errors[0]
        assert ran.out == ""

    return run


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been saved, in order."""
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *given, **more: figures.append(self) or save(self, *given, **more)
    )
    return figures
