import pytest

from tests.platforms.comparison import difference

EXPECTED = b"00102,137.697107799,imputed,shops@cc85debaf272a225\n00103;1.718,30000001\n"


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        (b"799", b"801", True),
        (b"0001", b"0002", True),
        (b"cc85", b"51e7", True),
        (b"\n", b"\r\n", True),
        (b"137.697", b"137.698", False),
        (b"137", b"-137", False),
        (b"00102", b"102", False),
        (b"imputed", b"deduced", False),
        (b"00103;1.718,30000001\n", b"", False),
    ],
)
def test_platforms_may_differ_only_by_rounding(old, new, agrees):
    assert (difference(EXPECTED, EXPECTED.replace(old, new)) is None) == agrees
