"""The observation's blocks lie where the docs say."""

import numpy as np
import pytest

from racing_env import Belief
from racing_env.race.observation import Layout


@pytest.mark.parametrize(
    ("grip", "slots", "size"), [(False, 0, 72), (True, 0, 74), (False, 4, 172), (True, 1, 99)]
)
def test_the_layout_follows_from_the_size(grip, slots, size):
    assert Layout(grip, slots).size == size
    assert {Layout.of_size(size)} == {Layout(grip=grip, slots=slots)}


def test_the_blocks_are_read_in_order():
    layout, entries = Layout(grip=True, slots=2), list(range(124))
    assert layout.grip(entries) == (72, 73)
    assert Layout(slots=2).grip(entries) is None
    first, second = layout.others(entries)
    assert first[:6] == (74, 75, 76, 77, 78, [79, 80, 81, 82])
    assert first.covariance[1] == [87, 88, 89, 90]
    assert second.entries() == entries[99:]


def test_a_belief_unpacks_a_batch():
    batch = np.arange(3 * 124).reshape(3, 124)
    belief = Belief.from_observation(batch)
    assert np.array_equal(belief.covariance, batch[:, 8:72].reshape(3, 8, 8))
    assert np.array_equal(belief.grip.variance, batch[:, 73])
    assert np.array_equal(belief.others[1].mean, batch[:, 104:108])
    assert np.array_equal(belief.others[1].covariance, batch[:, 108:].reshape(3, 4, 4))
    plain = Belief.from_observation(batch[0, :72])
    assert (plain.grip, plain.others) == (None, ())


@pytest.mark.parametrize("shape", [(), (47,), (49,), (73,), (2, 98)])
def test_other_sizes_are_refused(shape):
    with pytest.raises(ValueError, match="observation must have shape"):
        Belief.from_observation(np.zeros(shape))
