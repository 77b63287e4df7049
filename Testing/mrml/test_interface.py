from Testing.support import interface
from Testing.support.scans import REPOSITORY


def test_all_that_was_released_is_still_offered_and_nothing_is_offered_by_accident():
    released = set((REPOSITORY / "Testing" / "fixtures" / "interface.txt").read_text().splitlines())
    offered = {
        *interface.library(),
        *interface.records(),
        *interface.command_line(),
        *interface.logics(),
    }
    assert not released - offered, "These have been released, and must keep working."
    assert not offered - released, "If these are meant to be public, add them to interface.txt."
