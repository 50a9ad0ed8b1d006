"""Redis, PostgreSQL, Celery workers and the UI on loopback, set up as docs/cluster.md says."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.helpers import CHECKOUT
from tests.webserver import free_port, serving, wait_for

WORKER = "-A dagster_celery.app worker --concurrency 1 --disable-prefetch --max-tasks-per-child 1"


def kill(process, how=signal.SIGKILL):
    """The process, and any that it started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, how)
    process.wait()


@contextmanager
def _started(command, log, ready, stop=signal.SIGKILL, **options):
    with log.open("wb") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, start_new_session=True, **options
        )
    try:
        wait_for(lambda: process.poll() is not None or ready in log.read_bytes())
        assert process.poll() is None, log.read_text(encoding="utf-8")
        yield process
    finally:
        kill(process, stop)


@contextmanager
def cluster(study, workers, pinned=False):
    """Yields the UI and the workers. If `pinned`, each worker has one core to itself."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tpm-cluster-")))
        redis, postgres, binaries = free_port(), free_port(), max(Path("/usr/lib/postgresql").glob("*/bin"))
        owner = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL does not run as root
            shutil.chown(folder, "postgres")
            owner["user"] = "postgres"
        initdb = [binaries / "initdb", "-A", "trust", "-U", "tpm", "-E", "UTF8", "db"]
        subprocess.run(initdb, check=True, capture_output=True, **owner)
        command = [binaries / "postgres", "-D", "db", "-h", "127.0.0.1", "-p", postgres, "-k", ""]
        log = folder / "postgres.log"
        stack.enter_context(_started(command, log, b"ready to accept", signal.SIGQUIT, **owner))
        command = ["redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", ""]
        stack.enter_context(_started(command, folder / "redis.log", b"Ready to accept", cwd=folder))

        home = study / "store/dagster"
        home.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(CHECKOUT / "deploy/dagster.yaml", home / "dagster.yaml")
        environment = os.environ | {
            "TPM_STUDY": str(study),
            "DAGSTER_HOME": str(home),
            "TPM_POSTGRES_URL": f"postgresql+psycopg2://tpm@127.0.0.1:{postgres}/postgres",
            "CELERY_BROKER_URL": f"redis://127.0.0.1:{redis}/0",
            "CELERY_RESULT_BACKEND": f"redis://127.0.0.1:{redis}/1",
        }
        ui, started = stack.enter_context(serving(study, environment)), []
        for i in range(workers):
            command = [*["taskset", "-c", i] * pinned, sys.executable, "-m", "celery", *WORKER.split()]
            command += ["--hostname", f"worker{i}", "--loglevel", "INFO"]
            worker = _started(command, study / f"worker{i}.log", b" ready.", cwd=home, env=environment)
            started.append(stack.enter_context(worker))
        yield ui, started
