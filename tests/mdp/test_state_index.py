import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from gym_typemating.mdp.state_index import MISSING, StateIndex

KEYS = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(0, 5), max_size=9)


@example(expected=0, batches=[[1], [2, 3]])
@given(st.integers(0, 4), st.lists(KEYS, max_size=4))
def test_an_index_of_any_first_size_numbers_keys_as_a_dict_does(expected, batches):
    index, numbers = StateIndex(expected), {}
    for batch in batches:
        keys = np.array(batch, dtype=np.int64)
        assert index.find(keys).tolist() == [numbers.get(key, MISSING) for key in batch]
        wanted = [numbers.setdefault(key, len(numbers)) for key in batch]
        assert index.add(keys)[0].tolist() == wanted
        # Without a free row, the next search for a new key would never end.
        assert (index.table[:, 1] == MISSING).any()
