import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from cases import ROOT

import repaircore as rc
from repaircore.cli import main

Figure = pytest.importorskip("matplotlib.figure").Figure

NAMES = ["<script>document.title='x'</script>", r"$\oops{$", '=1+1"><b>']
MODEL = rc.VirtualAge(rc.Weibull(100, 2.5), rc.KijimaI(0.5), rc.KijimaI(0.1))
COSTS = rc.Costs(repair=20, pm=10, replacement=100)


@pytest.fixture(scope="module")
def log():
    made = rc.simulate(MODEL, 900, systems=3, policy=rc.Periodic(150, 9), rng=0)
    return rc.EventLog(made.time, made.event, [NAMES[int(s) - 1] for s in made.system])


@pytest.fixture(scope="module")
def found(log):
    return rc.fit(rc.VirtualAge(rc.Weibull(), rc.KijimaI(), rc.KijimaI()), log)


def drawn(plot, *subject, **options):
    """The plot's lines by label, once it has been rendered."""
    figure = Figure()
    ax = figure.subplots()
    assert plot(*subject, ax=ax, **options) is ax
    figure.draw_without_rendering()
    return {
        line.get_label().split("_child")[0] or "curve": line.get_xydata().T for line in ax.lines
    }, ax


def test_events_keep_names_as_text(log):
    lines, ax = drawn(rc.plot.events, log)
    assert lines["failure"].shape[1] == log.n_failures
    assert [label.get_text() for label in ax.get_yticklabels()] == [s[:30] for s in log.systems]


def test_plots_show_the_numbers_of_their_results(log, found):
    lines = drawn(rc.plot.cumulative, found)[0]
    ages, fitted = lines["fitted"]
    assert fitted == pytest.approx(
        sum(found.model.cumulative_intensity(ages, log, system=s) for s in NAMES)
    )
    assert lines["observed"][1, -1] == log.n_failures
    ages, rates = drawn(rc.plot.intensity, found, system=NAMES[1])[0]["curve"]
    assert rates == pytest.approx(found.model.intensity(ages, log, system=NAMES[1]))
    virtual = drawn(rc.plot.virtual_age, found, system=NAMES[1])[0]["curve"][1]
    assert found.model.compile().part.hazards[0].rate(virtual) == pytest.approx(rates)
    assert drawn(rc.plot.qq, found)[1].lines[1].get_ydata().sum() == pytest.approx(
        log.n_failures, abs=6
    )
    values, drops = drawn(rc.plot.profile, found, "shape")[1].lines[0].get_data()
    assert np.interp(found.confint()["shape"], values, drops) == pytest.approx(-1.92, abs=0.01)
    ahead = rc.forecast(found, log, 100, paths=1000, rng=0)
    assert drawn(rc.plot.forecast, ahead)[0]["expected"][:, -1] == pytest.approx(
        [100, ahead.fleet.expected]
    )


@pytest.mark.parametrize(
    "policy",
    [rc.Periodic(), rc.ReplaceAtFailure(), rc.AtTimes([[90], [90, 200]]), rc.Periodic(90, 3)],
    ids=repr,
)
def test_the_cost_plot_marks_the_optimum(policy):
    plan = rc.optimize_policy(MODEL, policy, COSTS, rtol=0.01, rng=0)
    (mark,) = [
        xy for label, xy in drawn(rc.plot.cost, plan)[0].items() if label.startswith("best:")
    ]
    assert mark[1, 0] == plan.cost_rate.value


def test_results_print_as_text_and_html_and_go_into_json(log, found):
    results = [
        log,
        found,
        found.confint(),
        found.profile("shape", [2, 3]),
        rc.compare(log),
        rc.mcf(log),
    ]
    results += [rc.trend_test(log), rc.bootstrap(found, 5), rc.goodness_of_fit(found, samples=5)]
    results += [rc.forecast(found, log, 9, paths=9), rc.expected_failures(found, [9, 99], rtol=0.1)]
    results += [
        rc.optimize_policy(found, rc.Periodic(90, [2, 3]), COSTS),
        rc.cost_rate(found, rc.Periodic(90, 2), COSTS),
    ]
    for result in results:
        assert json.dumps(result.to_dict()) and str(result)
        assert result._repr_html_().startswith("<div>")
        assert "<script>" not in result._repr_html_()
        assert not hasattr(result, "to_frame") or len(result.to_frame())


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("name", ["cjk-names.csv", "vertical-tab-name.csv"])
def test_plots_draw_any_name_under_any_settings(name):
    import matplotlib

    log = rc.read_log(ROOT / "tests" / "inputs" / name)
    with matplotlib.rc_context({"text.usetex": True}):
        labels = [x.get_text() for x in drawn(rc.plot.events, log)[1].get_yticklabels()]
    assert len(set(labels)) == log.n_systems and all(map(str.isprintable, labels))


@pytest.fixture(scope="module")
def advice(log, found):
    return rc.advise(log, COSTS, models=[found], policy=rc.Periodic(), rtol=0.01, rng=0)


@pytest.fixture(scope="module")
def page(advice):
    return advice.to_html(title="<Pumps>", unit="km", currency="$", usage_per_year=400)


def before_appendix(page):
    return html.unescape(re.sub("<[^>]*>", " ", page.split("<body>")[1].split("<details")[0]))


def test_the_first_screen_has_the_yearly_saving_of_the_fleet(advice, page):
    amount = re.search(r"\$([\d,]+) a year for the 3 units", page.split("</header>")[0])[1]
    assert float(amount.replace(",", "")) == float(f"{advice.saving.amount * 400 * 3:.2g}")
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_the_cost_curve_is_least_near_the_plan(advice):
    curve = advice.cost_curve
    assert (curve.lever, curve.plan) == ("interval", advice.plan.policy.interval)
    assert curve.current == advice.current.policy.interval
    assert curve.cost.min() == pytest.approx(advice.plan.cost_rate.value, rel=0.03)
    assert all(curve.low < curve.cost) and all(curve.cost < curve.high)


def test_there_is_no_code_before_the_appendix(page, tmp_path):
    log, path = tmp_path / "log.csv", tmp_path / "page.html"
    log.write_text("time\n1.234\n2.345\n2.345\n7.891\n")
    assert main(["report", str(log), "--model", "kijima1", "-o", str(path)]) == 0
    bare = path.read_text(encoding="utf-8")
    assert "Read '1.234' as 1.234." in before_appendix(bare) and "--decimal" in bare
    for text in map(before_appendix, (page, bare)):
        for name in NAMES:
            text = text.replace(name, "")
        assert not re.findall(r"=|--\w|rc\.|\w_\w|[a-z][A-Z]|Weibull|Kijima|\bPM|\bnan\b", text)


@pytest.mark.parametrize(
    "options", [{"usage_per_year": 0}, {"usage_per_year": 9000, "unit": "hours"}, {"currency": 1}]
)
def test_bad_options_are_refused(advice, options):
    with pytest.raises(rc.ModelError, match=r"usage|currency"):
        advice.to_html(**options)


PROBE = """<script>
const rows = () => [...due.tBodies[0].rows].filter(row => !row.hidden);
const column = i => rows().map(row => row.cells[i].textContent);
const seen = { title: document.title, scripts: document.scripts.length };
document.documentElement.style.width = "390px";
seen.overflows = document.body.scrollWidth > 390;
for (const key of ["up", "down"]) { due.tHead.rows[0].cells[0].click(); seen[key] = column(0) }
const box = document.getElementById("find");
box.value = "OOPS"; box.dispatchEvent(new Event("input")); seen.found = column(0);
document.body.textContent = JSON.stringify(seen);
</script>"""


def test_the_report_in_a_browser(page, tmp_path):
    names = "chromium", "chromium-browser", "google-chrome"
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium isn't on PATH")
    path = tmp_path / "report.html"
    path.write_text(page + PROBE, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--window-size=500,800", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    command = [browser, *flags, path.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert (seen["title"], seen["scripts"], seen["overflows"]) == ("<Pumps>", 2, False)
    assert set(seen["up"]) == set(NAMES) and seen["up"] == seen["down"][::-1]
    assert seen["found"] == [NAMES[1]]
