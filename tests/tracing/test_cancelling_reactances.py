"""An interval that has no load flow costs only the results that need one."""

from tests.helpers import BRANCH_HEADER, NODE_HEADER, add_settings, build, make_study, table, tpm, write


def cancelling(folder):
    """Two parallel circuits, whose reactances cancel at 12:30 on 3 June only."""
    study, branches, nodes = make_study(folder, "2024-05"), [], []
    for time, reactance in {
        "2024-05-03 12:00": 0.1,
        "2024-06-03 12:00": 0.1,
        "2024-06-03 12:30": -0.1,
    }.items():
        branches += [f"{time},x,A,B,5,0.1,100", f"{time},y,A,B,5,{reactance},100"]
        nodes += [f"{time},G,A,10,0,20", f"{time},D,B,0,10,30"]
    write(study / "market/branch_flows.csv", f"{BRANCH_HEADER},reactance_pu,capacity_mw", *branches)
    write(study / "market/node_flows.csv", f"{NODE_HEADER},price", *nodes)
    return study


def test_the_comparison_is_skipped_and_not_averaged_over_the_other_months(tmp_path):
    add_settings(study := cancelling(tmp_path), '[comparison]\nmeasures = ["shift_factors"]')
    build(study)
    assert set(table(study, "compared_traces")["month"]) == {"2024-05"}
    assert table(study, "mean_flow_allocations").height and not table(study, "measure_usage").height
    assert "cancel out at 2024-06-03 12:30" in " ".join(tpm("status", study).split())
