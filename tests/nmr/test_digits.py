import pytest

from matfree_ipm.nmr.digits import percent, rounded


@pytest.mark.parametrize(
    "value, error, text",
    [
        (22.0712, 0.137, "22.07 ± 0.14"),
        (22.0712, 0.62, "22.1 ± 0.6"),
        (50939.5, 410, "50940 ± 410"),
        (2.853e-10, 3.1e-11, "(2.85 ± 0.31)e-10"),
        (-0.004, 0.5, "-0.0 ± 0.5"),
        (1234.5, 1e-13, "1234.500 ± 0.012"),
        (12777.0, None, "12800"),
        (0.99996, None, "1.00"),
        (2.853e-10, None, "2.85e-10"),
        (float("nan"), 1, "-"),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert rounded(value, error) == text


def test_shares():
    assert [percent(0.4071), percent(0.004), percent(0.4071, 0.012)] == [
        "41%",
        "0.4%",
        "40.7 ± 1.2%",
    ]
