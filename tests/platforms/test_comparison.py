import pytest

from tests.platforms.comparison import difference

EXPECTED = b"00102,137.697107799,imputed,shops@cc85debaf272a225\n00103,a; b,0.9997624833227361,0\n"


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        (b"799", b"801", True),
        (b"7361", b"74", True),
        (b"0.9997", b"0.1997", False),
        (b",0\n", b",1.1e-15\n", True),
        (b"cc85", b"51e7", True),
        (b"\n", b"\r\n", True),
        (b"137.697", b"137.698", False),
        (b"137", b"-137", False),
        (b"00102", b"102", False),
        (b"imputed", b"deduced", False),
        (b"00103,a; b,0.9997624833227361,0\n", b"", False),
    ],
)
def test_platforms_may_differ_only_by_rounding(old, new, agrees):
    assert (difference(EXPECTED, EXPECTED.replace(old, new)) is None) == agrees


def test_a_file_with_semicolons_has_decimal_commas():
    assert difference(b"a;b\n1;1,9999999", b"a;b\n1;2") is None
    assert difference(b"a;b\n1;1,9", b"a;b\n1;1,8")
