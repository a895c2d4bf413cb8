import pytest
from helpers import LEFT, RIGHT
from rhythms import analyse, trials


@pytest.fixture(scope="session")
def cap(eeg_head):
    return eeg_head


@pytest.fixture(scope="session")
def opposite(cap):
    """In a, a rhythm on the left has twice the amplitude, and one on the right none."""
    return trials(cap, [(LEFT, (200, 100)), (RIGHT, (0, 100))])


@pytest.fixture(scope="session")
def result(cap, opposite):
    return analyse(opposite, cap.forward)
