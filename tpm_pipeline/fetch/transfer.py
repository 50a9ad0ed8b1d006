"""Moving queued files into market/: whole or not at all, and never losing the version that was there."""

import shutil
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.files import PARTIAL, InUse, put_in_place, scratch, sha256_of
from tpm_pipeline.storage.market_index import Progress
from tpm_pipeline.storage.study import Study

from .catalogue import FINAL_PRICES, INCOMPLETE
from .container import Blob, Container
from .ledger import Ledger

THREADS = 4
_MOST_FAILURES_IN_A_ROW = 8  # by then it is the service that is down


@dataclass
class Transferred:
    files: int = 0
    size: int = 0
    replaced: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def _partials(study: Study) -> Path:
    return study.store / "fetch"


def remove_partials(study: Study) -> None:
    """Delete what a killed fetch left behind. Only for the holder of the lock "fetch"."""
    for path in _partials(study).glob(f"*{PARTIAL}"):
        path.unlink()


def _keep(study: Study, path: Path, sha256: str) -> None:
    """A copy is made safe first, so that at no moment is the file missing from market/."""
    kept = study.superseded(sha256)
    kept.parent.mkdir(parents=True, exist_ok=True)
    with scratch(_partials(study)) as partial:
        shutil.copyfile(path, partial)
        put_in_place(partial, kept)


def retire_incomplete_prices(study: Study) -> list[str]:
    """Move each incomplete month of prices whose complete file has arrived to store/superseded/, and name them."""
    folder = study.mirror / FINAL_PRICES
    if not folder.resolve().is_relative_to(study.root):
        return []
    paths = {path.name.lower(): path for path in folder.glob("*")}
    retired = []
    for name, path in paths.items():
        if INCOMPLETE in name and name.replace(INCOMPLETE, "") in paths:
            _keep(study, path, sha256_of(path))
            path.unlink()
            retired.append(f"market/emi/{FINAL_PRICES}{path.name}")
    return retired


def _bring(study: Study, container: Container, blob: Blob) -> tuple[Blob, bool]:
    """The version that is now in place, and whether it replaced different bytes."""
    path = study.mirror / blob.name
    if not path.resolve().is_relative_to(study.root):
        raise TpmError("a link in its path leads out of the study; put a real folder in the link's place")
    with scratch(_partials(study)) as partial:
        blob = container.download(blob, partial)
        old = sha256_of(path) if path.exists() else None
        if old and old == sha256_of(partial):
            return blob, False
        if old:
            _keep(study, path, old)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            put_in_place(partial, path)
        except InUse:
            raise TpmError("it cannot be replaced while another program has it open") from None
    return blob, bool(old)


def transfer(
    study: Study, container: Container, ledger: Ledger, total: int, progress: Progress
) -> Transferred:
    """Download what is waiting. One file's failure does not hold back the others."""
    result, waiting, in_a_row = Transferred(), ledger.waiting(), 0
    running: dict[Future[tuple[Blob, bool]], str] = {}
    pool = ThreadPoolExecutor(THREADS)
    try:
        while in_a_row < _MOST_FAILURES_IN_A_ROW:
            for blob in islice(waiting, 2 * THREADS - len(running)):
                running[pool.submit(_bring, study, container, blob)] = blob.name
            if not running:
                break
            # Without a timeout, Windows would not let Ctrl+C through.
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                label = f"market/emi/{running.pop(future)}"
                try:
                    blob, replaced = future.result()
                except TpmError as error:
                    result.failures.append(f"{label}: {error}.")
                    in_a_row += 1
                    continue
                ledger.enter(blob)
                result.files, result.size, in_a_row = result.files + 1, result.size + blob.size, 0
                if replaced:
                    result.replaced.append(label)
                progress("Downloading files", result.files, total)
    finally:
        container.stopping.set()
        pool.shutdown(cancel_futures=True)
        for future in running:
            if not future.cancelled() and not future.exception():
                ledger.enter(future.result()[0])
    return result
