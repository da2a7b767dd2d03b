import pytest

from gym_typemating.agents.training.learning_speed import curve_noise, learning_speed


def curve(*points):
    return [{"steps": steps, "gain": gain} for steps, gain in points]


def test_a_straight_rise_has_its_closed_form():
    rising = curve(*((steps, 5 + steps / 1e6) for steps in range(0, 5_000_001, 50_000)))
    expected = {"gain_at_100k": 5.1, "gain_at_1m": 6, "gain_at_5m": 10, "mean_shortfall": 25}
    assert learning_speed(rising, 10) == pytest.approx(expected)


def test_a_budget_that_no_point_is_near_or_that_was_not_reached_has_no_gain():
    found = learning_speed(curve((250_000, 8), (1_003_520, 9), (4_000_000, 9)), 10)
    assert list(found.values())[:3] == [None, 9, None]


def test_more_points_on_the_same_line_change_nothing_and_losses_count_as_shortfall():
    sparse, dense = curve((0, -9), (10, -5)), curve((0, -9), (1, -8.6), (2, -8.2), (10, -5))
    for each in (sparse, dense):
        assert learning_speed(each, -5)["mean_shortfall"] == pytest.approx(40)
    assert set(learning_speed([], 1).values()) == set(learning_speed(sparse, 0).values()) == {None}


@pytest.mark.parametrize(
    "bad", [[1, 2], [{"steps": 1}], curve((2, 1), (1, 1)), curve((1, float("nan"))), "text", 3]
)
def test_what_is_no_curve_is_refused(bad):
    with pytest.raises(ValueError, match="a learning curve is"):
        learning_speed(bad, 1)


def test_a_curves_noise_is_that_of_the_points_reported():
    widths = {0: 9, 100_000: 0.3, 500_000: 5, 1_000_000: 0.1, 2_000_000: 0}
    curve = [{"steps": steps, "gain": 1, "half_width": width} for steps, width in widths.items()]
    assert curve_noise(curve) == 0.3
    assert curve_noise([{"steps": 100_000, "gain": 1}]) is None and curve_noise([]) is None
