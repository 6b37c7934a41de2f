"""Every caller answers a diverged simulation in this one way."""

import pytest

from monophysics.physics.retry import with_shorter_steps


@pytest.mark.parametrize(
    ("first", "needed", "tried"),
    [(1, 1, [1]), (1, 2, [1, 2]), (1, 9, [1, 2, 4]), (3, 9, [3, 4]), (4, 9, [4])],
)
def test_steps_are_halved_until_it_holds_and_never_below_a_quarter(first, needed, tried):
    attempts = []

    def attempt(divisor):
        attempts.append(divisor)
        return divisor >= needed

    held, divisor = with_shorter_steps(attempt, lambda held: not held, first)
    assert (attempts, divisor, held) == (tried, tried[-1], needed <= 4)
