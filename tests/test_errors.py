"""The wording of suggestions and counts."""

import pytest

from tpm_pipeline.contracts.errors import counted, nearest

KNOWN = [
    *("WHL", "WHL0331", "HLY2201 HLY1", "BEN_HAY1.1", "BPE_TNG1.1", "ABY_T10.T10", "OTA2201"),
    *("circuit 1", "Rimu Dairy", "hhi_lower", "node_peaks"),
]


@pytest.mark.parametrize(
    "name",
    [
        *(
            "BHL",
            "bhl",
            "BHL0331",
            "WHL0332",
            "WHL1101",
            "HLY2201 HLY2",
            "HLY2201",
            "BPE_HAY1.1",
            "bpe-hay1.1",
        ),
        *("BPE_TNG2.1", "BPE_TNG1.2", "BPE_TNG2", "ABY_T1", "ABY_T1.T1", "circuit 2"),
    ],
)
def test_another_real_place_is_not_offered(name):
    assert nearest(name, KNOWN) == ""


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("whl", "WHL"),
        ("WHL 0331", "WHL0331"),
        ("WHLO331", "WHL0331"),
        ("WHL331", "WHL0331"),
        ("HLY2201_HLY1", "HLY2201 HLY1"),
        ("ben-hay 1.1", "BEN_HAY1.1"),
        ("BPE_TNG1", "BPE_TNG1.1"),
        ("ABY_T10.T", "ABY_T10.T10"),
        ("Circuit1", "circuit 1"),
        ("Rimu Diary", "Rimu Dairy"),
        ("hhi_lowr", "hhi_lower"),
        ("node_peak", "node_peaks"),
    ],
)
def test_slips_are_caught(name, meant):
    assert nearest(name, KNOWN) == f" Did you mean '{meant}'?"


def test_plurals():
    nouns = "branch", "bus", "spd case", "day", "copy", "point of connection"
    assert [counted(2, noun)[2:] for noun in nouns] == [
        *("branches", "buses", "spd cases", "days", "copies", "points of connection")
    ]
    assert (counted(1, "branch"), counted(1200, "node")) == ("1 branch", "1,200 nodes")
