import json
from pathlib import Path

import pytest

from tests.releases.interface import PARTS

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_all_that_was_released_is_still_there(release, part):
    released = json.loads(release.read_text(encoding="utf-8"))[part]
    assert released
    assert sorted(set(released) - set(PARTS[part]())) == []
