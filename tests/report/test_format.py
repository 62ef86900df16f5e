"""Printed numbers are rounded to what is known, and saved ones are not."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repaircore as rc
from repaircore._format import figure, fill, known, span, timed, with_error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (figure(81516), "81,500"),
        (figure(999.96), "1,000"),
        (figure(-0.0000423, 2), "-0.000042"),
        (figure(2.0), "2"),
        (figure(3.21e-9, 2), "3.2e-09"),
        (figure(math.inf), "inf"),
        (figure(math.nan), "-"),
        (known(81516, 24000), "82,000"),
        (known(81516, 40), "81,520"),
        (known(81516, 0), "81,520"),
        (known(81516, math.inf), "82,000"),
        (span(148000, 316000), "150,000 to 320,000"),
        (span(1001.2, 1003.9), "1,001.2 to 1,003.9"),
        (with_error(0.0643462, 4.2e-05), "0.06435 ± 0.00004"),
        (with_error(9.85959, 0.0012), "9.8596 ± 0.0012"),
        (with_error(1 / 3, 0), "0.33333"),
        (timed(1, "days"), "1 day"),
        (fill("at {age:time 2}", age=38277, unit="hours"), "at 38,000 hours"),
        (fill("at {age:time 2}", age=38277), "at 38,000"),
    ],
)
def test_rounding(text, expected):
    assert text == expected


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-20, 1e20), st.floats(1e-4, 10), st.sampled_from([-1, 1]))
def test_rounding_loses_little_beside_the_error(size, share, sign):
    shown = float(known(sign * size, share * size).replace(",", ""))
    assert abs(shown - sign * size) <= min(share / 6, 0.05) * size * (1 + 1e-9)


def test_a_plan_prints_round_figures_that_agree_and_keeps_the_exact_ones():
    model = rc.VirtualAge(rc.Weibull(12345, 2.5), rc.Minimal(), pm=rc.KijimaI(0.2))
    plan = rc.optimize_policy(
        model, rc.Periodic(cycles=3), rc.Costs(repair=20, pm=10, replacement=100)
    )
    words = str(plan).splitlines()[0].replace(",", "").split()
    interval, life = (float(word) for word in words if word.isdigit() and len(word) > 1)
    low, high = plan.near_best
    assert low < interval < high
    assert interval % 100 == 0
    assert life == 3 * interval
    assert plan.to_dict()["policy"]["interval"] == plan.policy.interval != interval


def test_an_interval_that_was_given_is_printed_as_given():
    model, costs = rc.Poisson(rc.Weibull(9000, 2)), rc.Costs(repair=25, replacement=100)
    plan = rc.optimize_policy(model, rc.Periodic([8760, 17520, 26280], 1), costs)
    assert str(plan).startswith("Replace every 17,520,")
