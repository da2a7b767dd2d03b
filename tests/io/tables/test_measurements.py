import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gym_typemating.io.tables.measurements import equal_count_edges, parse_edges, types_of


@pytest.mark.parametrize(
    "edges", ["73.99,74.01", "[73.99, 74.01]", "73,990;74,010", np.array([73.99, 74.01])]
)
def test_spellings_of_edges(edges):
    assert parse_edges(edges) == (73.99, 74.01)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("73,99,74,01", "74 follows 99.*decimal commas"),
        ("1,1", "must increase"),
        ("74mm", "without units"),
        ("", "must be numbers"),
        ([1, np.inf], "must be finite"),
        (range(1024), "limit is 1,024"),
    ],
)
def test_bad_edges_are_refused(edges, message):
    with pytest.raises(ValueError, match=message):
        parse_edges(edges)


@given(st.integers(2, 6), st.integers(1, 5), st.integers(0, 99))
def test_without_ties_the_bins_are_equal(bins, size, seed):
    sample = np.random.default_rng(seed).normal(74, 0.01, bins * size)
    assert np.bincount(types_of(sample, equal_count_edges(sample, bins))).tolist() == [size] * bins


@given(st.lists(st.integers(0, 6) | st.floats(-1e100, 1e100), min_size=2), st.integers(2, 5))
def test_with_any_ties_no_bin_is_empty(sample, bins):
    sample = np.array(sample, dtype=float)
    assume(len(set(sample)) >= bins)
    assert set(types_of(sample, equal_count_edges(sample, bins))) == set(range(bins))


def test_an_edge_is_a_short_number_between_two_readings():
    assert equal_count_edges(np.array([74.001, 74.002, 74.003, 74.004]), 2) == (74.0025,)
    assert equal_count_edges(np.array([1, np.nextafter(1, 2)]), 2) == (np.nextafter(1, 2),)
