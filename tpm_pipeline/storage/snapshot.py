"""A study at one moment: its settings, its market files, its partitions and their records."""

from functools import cached_property

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.investment_inputs import InvestmentRegister
from tpm_pipeline.settings import Model
from tpm_pipeline.sources import gdx
from tpm_pipeline.sources.unreadable import Unreadable, refuse_unreadable

from . import archiving, market_index, model_files, records, upgrade
from .ledger import Publication, read_ledger
from .market_folder import Hashes
from .market_index import MarketIndex, Progress
from .records import MODEL_SCOPES, SCOPES, WHOLE_STUDY, Partition, Record, Scope
from .references import References
from .set_aside import SetAsideFile, by_file
from .settings_file import parse_settings, read_settings_file
from .study import Study
from .workers import MONTHS_AT_ONCE

READER_VERSION = 3
"""Raised when a market file can be recognised or staged differently, so that every file is looked at again."""


def quietly(task: str, done: int, total: int, detail: str = "") -> None:
    """Progress that nobody watches."""


def market_fact(record: Record) -> str | None:
    """The fact that stands for the market files that a step read, if it read any."""
    return next((name for name in record.made_from if name.startswith(("market:", "undated:"))), None)


class Snapshot:
    def __init__(self, study: Study, progress: Progress, look_only: bool) -> None:
        """With `look_only`, new market files are noticed but not read, so that a query never waits for them."""
        self.study, self.progress, self.look_only = study, progress, look_only
        self.settings_content = read_settings_file(study)
        self.settings = parse_settings(self.settings_content)
        self.references = References(study)
        self.known_hashes: Hashes = {}
        """Of market files, which the scan then need not hash."""
        self._records: dict[Partition, dict[str, Record]] = {}
        self._model_files: dict[str, dict[str, str]] = {}

    def forget(self, partition: Partition | None = None) -> None:
        """Look again at what is stored, for one partition or all: this process or another has changed it."""
        if partition:
            self._records.pop(partition, None)
        else:
            self._records = {}
        for cached in ("ledger", "stored_months"):
            self.__dict__.pop(cached, None)

    def records(self, partition: Partition) -> dict[str, Record]:
        known = self._records.get(partition)
        if known is None:
            known = self._records[partition] = records.read_records(self.study, partition)
        return known

    @cached_property
    def ledger(self) -> list[Publication]:
        return read_ledger(self.study)

    # Market files

    @cached_property
    def market(self) -> MarketIndex:
        self._list_unlisted_sources()
        if self.look_only:
            return market_index.look(self.study)
        reader = f"{READER_VERSION} with gdx" if gdx.installed() else str(READER_VERSION)
        return market_index.scan(self.study, reader, self.progress, MONTHS_AT_ONCE, self.known_hashes)

    def _list_unlisted_sources(self) -> None:
        unlisted = [
            (month, step, record)
            for month in self.partitions("month", stored=True)
            for step, record in self.records(month).items()
            if record.files and market_fact(record) and not archiving.has_sources(self.study, month, step)
        ]
        if unlisted:
            index = market_index.as_last_saved(self.study)
            for month, step, record in unlisted:
                upgrade.list_sources(self.study, month, step, record, index)

    @property
    def sets_aside(self) -> bool:
        return self.settings.market.unreadable == "set_aside"

    def refuse_undated_problems(self) -> None:
        """A file too damaged to show its dates might belong to any month."""
        if not self.sets_aside:
            refuse_unreadable(self.market.problems(None))

    def set_aside(self, within: Partition = WHOLE_STUDY) -> list[SetAsideFile]:
        """The files that these results go without."""
        unreadable = [("", file) for file in self.market.unreadable(None)] if self.sets_aside else []
        for month in self.partitions("month", within, stored=True):
            for record in self.records(month).values():
                unreadable += [(month.name, Unreadable(**file)) for file in record.unreadable]
        return by_file(unreadable)

    # Market models

    def model_of(self, partition: Partition) -> Model:
        return self.settings.model(partition.key["model"])

    @cached_property
    def registered_models(self) -> set[str]:
        """The models of investments that the register names. One that cannot be read might name any."""
        of_investments = {name for name, model in self.settings.models.items() if model.is_of_an_investment}
        try:
            return of_investments.intersection(self.references.read(InvestmentRegister).rows["model"])
        except TpmError:
            return of_investments

    def model_files(self, partition: Partition) -> dict[str, str]:
        """The hash of each file in the model's JADE folder, when it was first asked for."""
        name = partition.key["model"]
        if name not in self._model_files:
            self._model_files[name] = model_files.hashes(self.study, self.model_of(partition))
        return self._model_files[name]

    def _model_partitions(self, scope: Scope, within: Partition) -> list[Partition]:
        """Those that agree with `within` in the key columns that both have."""
        partitions = []
        for name, model in self.settings.models.items():
            if scope == "comparison" and not model.is_of_an_investment:
                continue
            for scenario, case in model.cases:
                key = {"model": name, "scenario": scenario, "case": case}
                if all(key[column] == value for column, value in within.key.items() if column in key):
                    partitions.append(Partition.of(scope, key))
        return list(dict.fromkeys(partitions))  # both cases of a scenario give the same comparison

    # Partitions

    @cached_property
    def stored_months(self) -> list[str]:
        return records.stored_partitions(self.study, "month")

    @cached_property
    def months(self) -> list[str]:
        """Those with market files, those that once had some, and those with frozen rentals."""
        frozen = (entry.name for entry in self.ledger if entry.kind == "rentals" and entry.in_force)
        return sorted({*self.market.months, *self.stored_months, *frozen})

    def all_partitions(self) -> list[Partition]:
        """In the order in which they are worked out."""
        return [partition for scope in SCOPES for partition in self.partitions(scope)]

    def model_partitions(self) -> list[Partition]:
        return [partition for scope in MODEL_SCOPES for partition in self.partitions(scope)]

    def partitions(
        self, scope: Scope, within: Partition = WHOLE_STUDY, stored: bool = False
    ) -> list[Partition]:
        """The partitions of a scope that a step in `within` draws on. `stored` spares a look at market/."""
        if scope == within.scope:
            return [within]
        if scope == "study":
            return [WHOLE_STUDY]
        if scope == "period":
            return [Partition("period", name) for name in self.settings.periods]
        if scope in MODEL_SCOPES:
            return self._model_partitions(scope, within)
        months = self.stored_months if stored else self.months
        if within.scope == "period":
            months = sorted(set(months).intersection(self.settings.period(within.name).months))
        elif within.scope in MODEL_SCOPES:
            months = sorted(set(months).intersection(self.model_of(within).months))
        return [Partition("month", month) for month in months]
