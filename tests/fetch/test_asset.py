"""The asset `downloads`."""

import dagster as dg

from tests.fetch.studies import archive, held
from tests.helpers import add_settings
from tpm_pipeline.assets.automation import resource
from tpm_pipeline.assets.raw.downloads import downloads

RANGE = {"dagster/asset_partition_range_start": "2024-06", "dagster/asset_partition_range_end": "2024-08"}


def materialise(study, monkeypatch, **how):
    monkeypatch.setenv(resource.STUDY_VARIABLE, str(study))
    return dg.materialize([downloads], resources={"study": resource.study}, raise_on_error=False, **how)


def test_it_is_off_until_turned_on(server, study, monkeypatch):
    result = materialise(study, monkeypatch, partition_key="2024-06")
    assert result.success and not server.requests
    assert not result.get_asset_materialization_events()
    assert "is off" in result.asset_observations_for_node("downloads")[0].description


def test_a_range_of_months(server, study, monkeypatch):
    names = {server.put(archive(f"2024-0{month}-03 12:00")) for month in (6, 7)}
    add_settings(study, "enabled = true")
    made = materialise(study, monkeypatch, tags=RANGE).asset_materializations_for_node("downloads")
    assert sorted(each.partition for each in made) == ["2024-06", "2024-07", "2024-08"]
    assert made[0].metadata["files_downloaded"].value == 2 and set(held(study)) == names
    assert "cases for 2024-08" in made[0].metadata["notes"].value


def test_a_failure_is_a_message(server, study, monkeypatch):
    add_settings(study, "enabled = true")
    server.fault = lambda *_: 403
    (failure,) = materialise(study, monkeypatch, partition_key="2024-06").get_step_failure_events()
    assert "Check url" in failure.step_failure_data.user_failure_data.description
