import json
import os

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from hirs_opt.cli import app

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# The workers and their subprocesses fill the cores already, so more threads only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run `hirs-opt` in an empty folder and check its exit status; `--json` output is parsed."""
    monkeypatch.chdir(tmp_path)

    def run(*args, status=0):
        done = CliRunner().invoke(app, [str(arg) for arg in args], catch_exceptions=False)
        assert done.exit_code == status, done.output
        if "--json" in args and done.stdout:
            return json.loads(done.stdout, parse_constant=_refuse)
        return done

    return run
