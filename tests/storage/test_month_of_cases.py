"""Days are written while later ones are read, and no fault is lost between the two."""

import pytest

from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.storage.month_of_cases import _write_while_reading


class Writer:
    def __init__(self, refuses=None):
        self.refuses, self.written = refuses, []

    def write(self, table, rows):
        if rows == self.refuses:
            raise TpmError(f"cannot write {rows}")
        self.written.append(rows)


def three_days(then=None):
    for day in (1, 2, 3):
        yield {"flows": day}
    if then:
        raise then


def test_days_are_written_in_order():
    writer = Writer()
    _write_while_reading(three_days(), writer)
    assert writer.written == [1, 2, 3]


@pytest.mark.parametrize("day", [1, 2, 3])
@pytest.mark.parametrize("then", [None, TpmError("cannot read 4")])
def test_the_earliest_fault_is_told_and_nothing_later_is_written(day, then):
    writer = Writer(refuses=day)
    with pytest.raises(TpmError, match=f"cannot write {day}"):
        _write_while_reading(three_days(then), writer)
    assert writer.written == list(range(1, day))


def test_a_fault_in_reading_is_told():
    with pytest.raises(TpmError, match="cannot read 4"):
        _write_while_reading(three_days(TpmError("cannot read 4")), Writer())


def test_a_fault_does_not_hide_an_interruption():
    with pytest.raises(KeyboardInterrupt):
        _write_while_reading(three_days(KeyboardInterrupt()), Writer(refuses=3))
