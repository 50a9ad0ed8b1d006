"""`tpm ui` on loopback, and questions to its GraphQL API."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

from tpm_pipeline.assets.definitions import defs


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=240, every=1):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(every)
    return result


class Ui:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}/graphql"

    def ask(self, query):
        request = urllib.request.Request(
            self.url, json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=60
        ) as response:
            return next(iter(json.load(response)["data"].values()))

    def statuses(self, tag, value=None):
        """Of the runs with a tag."""
        runs = self.ask("{runsOrError {... on Runs {results {status tags {key value}}}}}")["results"]
        return {
            run["status"]
            for run in runs
            for each in run["tags"]
            if each["key"] == tag and value in (None, each["value"])
        }

    def finished(self, tag, value=None):
        """The statuses of the runs with a tag, once there are some and all have ended."""
        statuses = self.statuses(tag, value)
        return statuses <= {"SUCCESS", "FAILURE"} and statuses

    def backfill(self, months):
        """Launch a backfill of every asset. Returns a function that gives its status once it has ended."""
        keys = [
            spec.key for spec in defs.resolve_all_asset_specs() if len(spec.key.path) == 1
        ]  # not the inputs
        assets = " ".join(f'{{path: ["{key.path[0]}"]}}' for key in keys)
        launched = self.ask(
            f"""mutation {{launchPartitionBackfill(backfillParams: {{assetSelection: [{assets}],
            partitionNames: {json.dumps(months)}}}) {{... on LaunchBackfillSuccess {{backfillId}}}}}}"""
        )
        status = f"""{{partitionBackfillOrError(backfillId: "{launched["backfillId"]}")
            {{... on PartitionBackfill {{status}}}}}}"""
        return lambda: (now := self.ask(status)["status"]) != "REQUESTED" and now


@contextmanager
def serving(study, environment=None):
    port = free_port()
    command = [sys.executable, "-m", "tpm_pipeline", "ui", study, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            assert any(f"127.0.0.1:{port}" in line for line in server.stdout)
            yield Ui(port)
        finally:
            server.terminate()
