"""`tpm ui`: Dagster's webserver and daemon for one study, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tpm_pipeline.assets.automation.instance import dagster_home, offer_partitions, open_instance
from tpm_pipeline.assets.automation.resource import STUDY_VARIABLE
from tpm_pipeline.assets.automation.schedule import monthly_cron
from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.study import Study

from .terminal import say

_HOST = "127.0.0.1"
_MODULE = "tpm_pipeline.assets.definitions"


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def serve(folder: Path, port: int) -> None:
    study = Study.open(folder)
    if _listening(port):
        raise TpmError(f"Port {port} is in use. Choose another with --port.")
    monthly_cron(study)
    with open_instance(study) as instance:
        offer_partitions(instance, state_of(study, look_only=True))
    home = dagster_home(study)
    workspace = f"load_from:\n  - python_module: {{module_name: {_MODULE}, location_name: tpm_pipeline}}\n"
    (home / "workspace.yaml").write_text(workspace, encoding="utf-8")
    environment = os.environ | {STUDY_VARIABLE: str(study.root), "DAGSTER_HOME": str(home)}
    command = [sys.executable, "-m", "dagster", "dev", "-w", "workspace.yaml", "-h", _HOST, "-p", str(port)]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    say("Starting Dagster...")
    # Started in the study's own folder, where no checkout can shadow the installed package.
    with (home / "ui.log").open("wb") as log:
        server = subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=subprocess.STDOUT)
    try:
        with suppress(KeyboardInterrupt):
            while server.poll() is None and not _listening(port):
                time.sleep(0.3)
            if server.poll() is None:
                say(f"The Dagster UI for {folder} is at http://{_HOST}:{port}. Ctrl-C stops it.", "bold")
            while server.poll() is None:  # Windows lets Ctrl-C interrupt a sleep, but not a wait
                time.sleep(0.3)
            if server.returncode:
                raise TpmError(f"Dagster stopped. {home / 'ui.log'} says why.")
    finally:
        if server.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                # Ctrl-C reaches it directly. On Windows, terminating it would leave its children running.
                server.wait(30 if sys.platform == "win32" else 1)
            server.terminate()
            server.wait()
