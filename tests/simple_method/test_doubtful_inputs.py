"""Regions and overrides that would move dollars, and must be refused or pointed out."""

import pytest

from tests.helpers import NOON, add_settings, build, write
from tests.tracing.test_no_silent_changes import append, meters, radial_study, remarks
from tpm_pipeline.contracts.errors import TpmError


@pytest.fixture
def study(tmp_path):
    return radial_study(tmp_path)


def test_meters_that_match_no_region_are_refused(study):
    add_settings(study, '[volumes]\nsource = "metered"')
    meters(study, "2024-06-03", ["X1"], ["X2"])
    with pytest.raises(TpmError, match="source is in a region"):
        build(study)


def test_two_regions_on_one_bus_are_named(study):
    assert "share a bus" not in remarks(study)
    append(study / "market/node_flows.csv", f"{NOON},Z,B,0,0")
    append(study / "reference/regions.csv", "Z,R1")
    assert "D (R2), Z (R1)" in remarks(study)


def test_an_override_in_a_group_without_benefit_is_noted(study):
    write(
        study / "reference/ira_overrides.csv", "region,customer_group,customer,ira_mwh", "R2,supply,New,900"
    )
    assert "New's allocator has no effect" in remarks(study)
