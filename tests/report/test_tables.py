"""A result's frame, its JSON rows and its printout are views of one table."""

import pytest

import repaircore as rc
from repaircore._results import Result, Tabular, table_of


def with_frames(cls):
    for child in cls.__subclasses__():
        if hasattr(child, "to_frame") and child not in (Tabular, rc.EventLog):
            yield child
        yield from with_frames(child)


def test_every_result_with_a_frame_states_its_table():
    assert {*with_frames(Result)} <= {*table_of.registry}


def test_frames_and_json_rows_hold_the_table():
    pytest.importorskip("pandas")
    log, costs = rc.datasets.load("plane7"), rc.Costs(repair=1, replacement=4)
    advice = rc.advise(log, costs, models=[rc.Poisson(rc.Weibull())], rng=0)
    assert table_of(advice.actions).records() == advice.actions.to_dict()["rows"]
    for result in (advice.actions, advice.plan, advice.comparison, rc.mcf(log)):
        assert Tabular.to_frame(result).equals(result.to_frame())
    budget = advice.forecast.budget
    total = budget.to_frame().iloc[-1]
    assert (total["period"], total["cost"]) == ("total", budget.cost.expected)
