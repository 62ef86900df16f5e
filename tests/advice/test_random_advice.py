"""What must hold of all advice, on the first of the cases in tests/random_advice.py."""

import pytest
from random_advice import NONSENSE, draw, faults_of


@pytest.mark.parametrize("number", range(2 * len(NONSENSE)))
def test_advice_agrees_with_itself(number):
    case = draw(number)
    assert faults_of(case, case.ask()) == [], case
