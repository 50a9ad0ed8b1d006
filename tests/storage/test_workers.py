"""A month that is read in a worker process is the same month."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.helpers import add_settings, build, make_study, table, tpm
from tests.sources.synthetic_spd import final_id, half_hours, members, without, write_archive
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage import month_of_cases, workers

DAYS = [f"2021-06-{day:02}" for day in range(1, 13)]


def study_of_days(folder, spoilt=None):
    study = make_study(folder, "2021-06", "2021-06")
    for day in DAYS:
        listed = members(final_id(day), list(half_hours(day)))
        if day == spoilt:
            listed = without(listed, ".SPDSOLVED", "BUS", "ID_ST")
        write_archive(study / "market", final_id(day), listed)
    return study


@pytest.fixture
def sent(monkeypatch):
    """The functions that have been sent to a worker."""
    functions, send = [], workers.in_a_worker
    monkeypatch.setattr(workers, "in_a_worker", lambda *call: functions.append(call[0]) or send(*call))
    return functions


def stored_files(study):
    return sorted(path.name for path in (study / "store/months").rglob("*.parquet"))


def test_a_worker_stores_the_very_same_files(tmp_path, monkeypatch, sent):
    apart = study_of_days(tmp_path / "apart")
    here = shutil.copytree(apart, tmp_path / "here")
    build(apart)
    monkeypatch.setattr(month_of_cases, "_WORTH_A_WORKER", 1e9)
    build(here)
    assert len(sent) == 1
    assert table(apart, "intervals", status="traced").height == 48 * len(DAYS)
    assert stored_files(apart) == stored_files(here)


def test_a_worker_names_a_bad_archive_and_can_set_it_aside(tmp_path, sent):
    study = study_of_days(tmp_path, spoilt=DAYS[3])
    message = tpm("run", study, fails=True)
    assert final_id(DAYS[3]) in message and "the column ID_ST is missing from BUS" in message
    add_settings(study, '[market]\nunreadable = "set_aside"')
    build(study)
    assert len(sent) == 2
    assert table(study, "intervals", status="traced").height == 48 * (len(DAYS) - 1)
    assert final_id(DAYS[3]) in tpm("status", study)


def test_a_worker_that_dies_gets_a_short_error_and_is_replaced():
    with pytest.raises(TpmError, match="was ended"):
        workers.in_a_worker(os._exit, 1)
    assert workers.in_a_worker(os.getpid) != os.getpid()


def test_every_thread_shares_the_same_two_workers():
    with ThreadPoolExecutor(4) as threads:
        together = threading.Barrier(4)

        def ask(_):
            together.wait()
            return workers.in_a_worker(os.getpid)

        assert len(set(threads.map(ask, range(8)))) <= workers.MONTHS_AT_ONCE


def test_a_script_is_not_run_again_and_its_workers_end_with_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\nfrom tpm_pipeline.storage import workers\n"
        "workers._IDLE_SECONDS = 600\nprint('ran', workers.in_a_worker(abs, -1), flush=True)\nos._exit(0)\n",
        encoding="utf-8",
    )
    # The output ends only when every process that shares it has ended.
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "ran 1\n"


def test_a_program_that_has_used_workers_ends_quietly():
    program = "from tpm_pipeline.storage import workers; print(workers.in_a_worker(abs, -1))"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("1\n", "")
