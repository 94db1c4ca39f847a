"""A program written against a release keeps working."""

from pathlib import Path

import pytest
from surface import surface

import bankmicro

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.txt"))


def breaks(released, today):
    """What has gone, and what has become required of a caller who was free to leave it out."""
    required = {line for line in today - released if " requires " in line}
    known = {line.partition(" takes ")[0] for line in released}
    demanded = {line for line in required if line.partition(" requires ")[0] in known}
    return sorted({line for line in released - today if " requires " not in line} | demanded)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_disappears(release, demo_bank):
    released = set(release.read_text("utf-8").splitlines())
    assert breaks(released, surface(bankmicro.open(demo_bank.root))) == []


def test_a_lost_name_a_moved_argument_and_a_new_demand_are_breaks():
    released = {"f", "f takes a at 0", "f requires a", "f takes b at 1", "g"}
    grown = released - {"f requires a"} | {"f takes c", "h", "h takes a", "h requires a"}
    assert breaks(released, grown) == []
    changed = released - {"g", "f takes b at 1"} | {"f takes b at 2", "f requires c"}
    assert breaks(released, changed) == ["f requires c", "f takes b at 1", "g"]
