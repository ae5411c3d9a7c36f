"""A program written against a release keeps working: public.txt may only grow."""

from support import promises


def test_no_name_argument_default_or_flag_is_lost():
    promised = set(promises.PUBLIC.read_text("utf-8").splitlines())
    assert len(promised) > 1000
    assert sorted(promised - promises.public_facts()) == []
