import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TIMEOUT = 240


class Launcher:
    """Starts real ranks, of the Python that runs the tests."""

    def __init__(self):
        folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        self.mpiexec = shutil.which("mpiexec", path=folders)

    @contextmanager
    def started(self, ranks, *arguments):
        limits = {"OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": str(TIMEOUT)}
        command = [self.mpiexec, "-n", str(ranks), sys.executable, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=os.environ | limits, **pipes) as job:
            try:
                yield job
            finally:
                with suppress(ProcessLookupError):
                    job.send_signal(signal.SIGTERM)

    def __call__(self, ranks, *arguments):
        with self.started(ranks, *arguments) as job:
            out, err = job.communicate(timeout=TIMEOUT + 10)
        return subprocess.CompletedProcess(job.args, job.returncode, out, err)


@pytest.fixture(scope="session")
def mpiexec():
    pytest.importorskip("mpi4py")
    launcher = Launcher()
    if launcher.mpiexec is None:
        pytest.skip("there is no mpiexec")
    return launcher
