"""Every result prints, and the printout says what the plan changes."""

import math
from dataclasses import replace

import pytest

import repaircore as rc
from repaircore._results import Note, Result, distinct_notes
from repaircore.advice.saving import Saving
from repaircore.report.contrast import rivals
from repaircore.report.layout import blocks_of


def subclasses(cls):
    return [found for child in cls.__subclasses__() for found in (child, *subclasses(child))]


def parts(value):
    if isinstance(value, Result):
        yield value
        yield from parts(list(vars(value).values()))
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts(item)


def flat(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def advice():
    return rc.advise(rc.datasets.load("halfbeak"), rc.Costs(repair=1, replacement=10), rng=0)


def test_every_class_of_result_has_a_layout():
    concrete = [cls for cls in subclasses(Result) if cls.__name__ != "Tabular"]
    assert [cls for cls in concrete if blocks_of.dispatch(cls) is blocks_of.dispatch(object)] == []


def test_every_part_of_an_advice_prints(advice):
    found = {type(part): part for part in parts(advice)}
    assert type(advice.cost_curve) in found
    for part in found.values():
        assert str(part) and part._repr_html_().startswith("<div>")


def test_a_plan_that_drops_the_services_says_so():
    idle = rc.VirtualAge(rc.Weibull(300, 1), rc.Minimal(), pm=rc.Minimal())
    log = rc.simulate(idle, 2000, systems=6, policy=rc.Periodic(250, math.inf), rng=1)
    found = rc.advise(log, rc.Costs(repair=1, pm=0.3, replacement=5), rng=0)
    assert flat(found).startswith("Advice: Stop the planned services.")


def test_current_practice_as_the_plan_is_called_that(advice):
    note = Note("practice_is_best", best=advice.plan.instruction(2), loss=0.2)
    kept = replace(advice, plan=advice.current, saving=Saving.none(), notes=(note,))
    kept = replace(kept, sensitivity=(), cost_curve=None)
    assert flat(kept).startswith("Advice: Keep to current practice.")
    assert "would cost 20% more" in kept.to_html()


def test_a_loss_is_called_a_loss(advice):
    loss = Saving.of(-0.3, range=(-0.5, 0.1), amount=-1.0, amount_range=(-2, 0.3), chance=0.1)
    text = flat(replace(advice, saving=loss))
    assert "Loss: the plan is dearer than current practice by 30%" in text
    assert "from a loss of 50% to a saving of 10%" in text


def test_a_rival_is_compared_on_the_outlay(advice):
    def costing(plan, rate):
        return replace(plan, cost_rate=replace(plan.cost_rate, value=rate))

    costs = rc.Costs(repair=1, replacement=10, revenue_per_time=10.1)
    plan = replace(costing(advice.plan, -0.1), costs=costs, ranking=(costing(advice.current, 0.9),))
    assert [effect for _, effect in rivals(plan)] == ["10% dearer."]


def test_a_note_is_told_once_for_each_thing_that_it_names():
    capped = [Note("lives_capped", share=share, cap=100) for share in (0.1, 0.2)]
    modes = [Note("commonest_mode", mode=mode, share=0.5) for mode in "ab"]
    assert distinct_notes([*capped, *modes]) == [capped[0], *modes]


def test_a_legend_keeps_a_name_that_begins_with_an_underscore():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    log = rc.read_log({"time": [1, 2, 3], "part": ["_seal", "motor", "_seal"]}, mode="part")
    legend = rc.plot.events(log, ax=figure.subplots()).get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {"_seal", "motor"}


def test_every_plot_shows_in_a_notebook():
    for name in ("matplotlib", "ipykernel"):
        pytest.importorskip(name)
    kernels = pytest.importorskip("jupyter_client.manager")
    manager, client = kernels.start_new_kernel()

    def images(cell):
        messages = []
        client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        return sum("image/png" in message["content"].get("data", ()) for message in messages)

    ours = "import repaircore as rc; rc.plot.events(rc.EventLog([1, 2]))"
    try:
        shown = [images(cell) for cell in (ours, ours, "import pylab; pylab.plot([1, 2])")]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert shown == [1, 1, 1]
