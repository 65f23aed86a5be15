import pytest

from bayesrel.text import chance, figure


@pytest.mark.parametrize(
    ("rest", "down", "up"),
    [(0.48471, "0.5152", "0.5153"), (1.25e-5, "0.999987", "0.999988"), (3.21e-19, "1 - 3.3e-19", "1 - 3.2e-19")],
)
def test_probabilities_are_rounded_to_the_safe_side(rest, down, up):
    assert (chance(1 - rest, rest, "down"), chance(1 - rest, rest, "up")) == (down, up)


def test_figures_never_round_to_0_or_1():
    assert [figure(x) for x in (0.99999977, 1 - 2.3e-12, 1 - 1e-16, 6.2e-16)] == [
        "0.99999977",
        "1 - 2.3e-12",
        "> 1 - 1e-14",
        "6.2e-16",
    ]
    assert figure(0.98999, down=True) == "0.9899"


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [
        (0.066666, "0.06666", "0.06667"),
        (412.37, "412.3", "412.4"),
        (-412.37, "-412.4", "-412.3"),
        (9999.5, "9999", "10000"),
        (123456.7, "123456", "123457"),
        (400.0, "400", "400"),
    ],
)
def test_a_bound_of_any_size_is_rounded_to_the_safe_side(value, down, up):
    assert (figure(value, down=True), figure(value, up=True)) == (down, up)
