import gzip
import subprocess
import sys
import zlib

import numpy as np
import pytest

from tests.helpers import BRANCH_HEADER, NOON
from tpm_pipeline.sources import inflation
from tpm_pipeline.sources.limits import MB

HEADER = f"{BRANCH_HEADER}\n".encode()
FILLINGS = {"rows": f"{NOON},x,A,B,10\n".encode(), "blank": b"\n", "zeros": b"\0"}
SURVEY = """
import resource, sys, time
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
from tpm_pipeline.sources.survey import survey
folder = Path(sys.argv[1])
for path in sorted(folder.glob("*.gz")):
    start = time.process_time()
    problems = survey(path, path.name, folder / "staging").problems
    print(time.process_time() - start, problems)
"""


def ten_gigabytes(start, filling, members):
    """Made by repeating one compressed piece. The single member has no trailer, which is never reached."""
    piece = filling * (10 * MB // len(filling))
    if members:
        return gzip.compress(start) + gzip.compress(piece) * 1024 + gzip.compress(b"\n")
    packer = zlib.compressobj(wbits=31)
    head, body = (packer.compress(data) + packer.flush(zlib.Z_FULL_FLUSH) for data in (start, piece))
    return head + body * 1024


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_ten_gigabytes_are_refused_at_once_under_a_memory_cap(tmp_path):
    for name, filling in FILLINGS.items():
        (tmp_path / f"{name}.gz").write_bytes(ten_gigabytes(b"", filling, members=False))
        (tmp_path / f"{name}_members.gz").write_bytes(ten_gigabytes(HEADER, filling, members=True))
    sound = "".join(f"{NOON},x,A,B,{mw}\n" for mw in np.random.default_rng(1).random(30_000))
    (tmp_path / "late.gz").write_bytes(
        ten_gigabytes(HEADER + sound.encode(), FILLINGS["blank"], members=True)
    )
    run = subprocess.run(
        [sys.executable, "-c", SURVEY, tmp_path], capture_output=True, text=True, timeout=120
    )
    for path in tmp_path.glob("*.gz"):
        path.unlink()
    lines = run.stdout.splitlines()
    assert len(lines) == 7, run.stderr
    for line in lines:
        assert "beyond the limit of 100 times its size" in line and float(line.split()[0]) < 3


def test_an_ordinary_ratio_is_read_at_any_size(tmp_path):
    text = "".join(f"{NOON},x{i},A,B,10\n" for i in range(30_000)).encode()
    (tmp_path / "x.gz").write_bytes(gzip.compress(text) * 60)
    inflation.check_first_stretch(tmp_path / "x.gz", "x.gz")
    with inflation.open_gzip(tmp_path / "x.gz", "x.gz") as stream:
        assert stream.read() == text * 60
    assert len(text) * 60 > 3 * inflation.STRETCH_BYTES
