"""A quick sample of the random cases; and that their reference is right, and their checks bite."""

import math
from math import inf
from types import SimpleNamespace

import plain_policies as plain
import pytest
from random_cases import IDLE, Case, Figure, draw, judge, noise

import repaircore as rc
from repaircore import Costs, Periodic, Weibull

# The reference needs over ten seconds for plan number 2.
SAMPLE = {"cost_rate": range(60), "expected_failures": range(60), "optimize_policy": range(3, 11)}


@pytest.mark.parametrize("kind", SAMPLE)
def test_the_library_agrees_with_the_plain_simulator(kind):
    cases = [draw(kind, number) for number in SAMPLE[kind]]
    verdicts = {str(case): judge(case, case.ask()) for case in cases}
    assert {call: verdict.faults for call, verdict in verdicts.items() if verdict.faults} == {}
    assert sum(bool(verdict.unknown) for verdict in verdicts.values()) <= len(cases) / 10


@pytest.mark.parametrize("kind", SAMPLE)
def test_a_printed_case_is_the_same_call(kind):
    for number in range(100):
        case = draw(kind, number)
        names = vars(rc) | {"inf": inf, kind: lambda *arguments, **options: (arguments, options)}
        arguments, options = eval(str(case), names)
        assert arguments == case.arguments and options.items() >= case.options.items()


WEAR = Weibull(100, 2)
MEAN = 50 * math.sqrt(math.pi)  # of a life under WEAR
RENEWED = rc.VirtualAge(WEAR, rc.Perfect(), rc.Perfect())
HALVED = rc.VirtualAge(WEAR, rc.Minimal(), rc.KijimaII(0.5))
AGE_REPLACEMENT = (1 - math.exp(-1) + 2 * math.exp(-1)) / (MEAN * math.erf(1))


@pytest.mark.parametrize(
    ("model", "policy", "right"),
    [
        (rc.Poisson(WEAR), Periodic(200, 1), (4 + 5) / 200),
        (rc.Renewal(WEAR), IDLE, 1 / MEAN),
        (rc.BrownProschan(WEAR, 0.25), IDLE, 4 / (2 * MEAN)),
        (HALVED, Periodic(100, 2), (1 + 2 + 2 + 5) / 200),
        (HALVED, Periodic(100, inf), (3 + 2) / 100),
        (HALVED, rc.AtIntensity(0.04, 2), (4 + 3 + 2 + 5) / 300),
        (RENEWED, rc.AfterLastRepair(100), AGE_REPLACEMENT),
        (RENEWED, rc.AtFailureProbability(1 - math.exp(-1), inf), AGE_REPLACEMENT),
        (rc.GeometricProcess(WEAR, 2), rc.ReplaceAtFailure(3), (2 + 5) / (1.75 * MEAN)),
    ],
    ids=repr,
)
def test_the_plain_simulator_gives_closed_forms(model, policy, right):
    found = plain.cost_rate(model, policy, Costs(repair=1, pm=2, replacement=5))
    assert abs(found.value - right) <= noise(found) < 0.04 * right


@pytest.mark.parametrize(
    ("model", "factor", "stderr", "method", "fault"),
    [
        (rc.Poisson(WEAR), 1.0001, 0, "exact", "exact is not exact"),
        (rc.Renewal(WEAR), 1.02, 1e-3, "simulation", "outside its error"),
        (rc.Renewal(WEAR), inf, 0, "infinite", "finite called infinite"),
    ],
)
def test_a_wrong_answer_is_caught(model, factor, stderr, method, fault):
    case = Case("expected_failures", 0, (model, 300), {})
    wrong = SimpleNamespace(value=factor * case.ask().value, stderr=stderr, method=method)
    assert list(judge(case, wrong).faults) == [fault]


def test_a_plan_in_the_wrong_tooth_is_caught():
    model, costs = rc.Renewal(Weibull(100, 20)), Costs(repair=1, replacement=0.8)
    rate = SimpleNamespace(**Figure(0.01 / math.gamma(1.05))._asdict(), method="exact")
    plan = SimpleNamespace(policy=IDLE, cost_rate=rate, status="optimal", run_to_failure=rate.value)
    case = Case("optimize_policy", 0, (model, Periodic(cycles=1), costs), {})
    assert list(judge(case, plan).faults) == ["not the best"]
