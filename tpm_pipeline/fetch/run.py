"""A fetch from start to finish, for the command line and Dagster alike."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager

from filelock import Timeout

from tpm_pipeline.contracts.errors import TpmError, some
from tpm_pipeline.settings import Model, Settings
from tpm_pipeline.storage.market_index import Progress
from tpm_pipeline.storage.study import Study

from .catalogue import Catalogue
from .container import Container
from .ledger import open_ledger
from .plan import Plan, amount, make_plan
from .transfer import Transferred, remove_partials, retire_incomplete_prices, transfer

Say = Callable[[str], object]
_MOST_FAILURES_SHOWN = 5


@contextmanager
def _alone(study: Study, say: Say) -> Iterator[None]:
    lock = study.lock("fetch")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("Waiting for another fetch of this study to finish.")
        lock.acquire()
    try:
        with study.working():
            yield
    finally:
        lock.release()


def _check_room(study: Study, plan: Plan) -> None:
    if (free := shutil.disk_usage(study.store).free) < plan.sizes.total():
        raise TpmError(
            f"The study's disk has only {free / 1e9:,.1f} GB free. Free some space, fetch one period, or take "
            "one case a half-hour."
        )


def _report(plan: Plan, done: Transferred, say: Say) -> None:
    if done.files:
        say(f"Downloaded {amount(done.files, done.size)} to market/emi/.")
    if done.replaced:
        say(
            f"Republished, with the earlier version kept in store/superseded/: {some(sorted(done.replaced))}."
        )
    if done.failures:
        missing = f"Not downloaded: {plan.files.total() - done.files:,} of {plan.files.total():,} files."
        mend = "What was downloaded is kept: fetch again to carry on."
        raise TpmError("\n".join([*sorted(done.failures)[:_MOST_FAILURES_SHOWN], f"{missing} {mend}"]))


def _datasets_by_month(
    settings: Settings, months: Iterable[str], models: Iterable[Model]
) -> dict[str, set[str]]:
    """A model's base year needs only metering, and not the gigabytes of its cases."""
    datasets: set[str] = set(settings.fetch.datasets)
    if settings.volumes.source == "dispatch":
        datasets.add("dispatch")
    by_month: dict[str, set[str]] = {month: set(datasets) for month in months}
    for model in models:
        for month in model.base_months:
            by_month.setdefault(month, set()).update(["metered", "generation"])
        if model.grid_case:
            by_month.setdefault(f"{model.grid_case:%Y-%m}", set()).add("cases")
    return by_month


def fetch(
    study: Study,
    settings: Settings,
    months: Iterable[str],
    say: Say,
    progress: Progress,
    one_case_a_half_hour: bool = False,
    dry_run: bool = False,
    models: Iterable[Model] = (),
) -> tuple[Plan, Transferred]:
    """Say what the months and the models need, and then download it."""
    datasets_by_month = _datasets_by_month(settings, months, models)
    thin = one_case_a_half_hour or settings.fetch.one_case_a_half_hour
    try:
        with (
            closing(Container(settings.fetch.url)) as container,
            _alone(study, say),
            open_ledger(study) as ledger,
        ):
            remove_partials(study)
            catalogue = Catalogue(container, study.mirror, thin)
            plan = make_plan(catalogue, ledger, study.mirror, datasets_by_month, progress)
            for line in plan.lines():
                say(line)
            if dry_run:
                return plan, Transferred()
            _check_room(study, plan)
            done = transfer(study, container, ledger, plan.files.total(), progress)
            done.replaced += retire_incomplete_prices(study)
    except OSError as error:
        raise TpmError(f"{error}. What was downloaded is kept: mend that and fetch again.") from None
    _report(plan, done, say)
    return plan, done
