"""An interval that has no load flow costs only the rentals that need one."""

from tests.helpers import build, table, tpm, write
from tests.tracing.test_cancelling_reactances import cancelling


def test_the_ac_parts_of_the_ftr_rentals_are_left_out(tmp_path):
    study = cancelling(tmp_path)
    write(study / "reference/ftr_patterns.csv", "pattern,hub,mw", "south,G,5", "south,D,-5")
    build(study)
    assert table(study, "ftr_rentals", month="2024-06")["component"].to_list() == ["hvdc"]
    assert table(study, "ftr_rentals", month="2024-05").height > 1
    assert "cancel out at 2024-06-03 12:30" in " ".join(tpm("status", study).split())
