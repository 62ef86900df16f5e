import csv
import json
import math
import shlex
import subprocess
import sys

import pytest
from cases import SHARED, external

import repaircore as rc
from repaircore.cli import main
from repaircore.cli.parser import build_parser
from repaircore.cli.policy_options import costs_of
from repaircore.cli.subject import listed_models
from repaircore.inference.candidates import believed_models as candidates

COSTS = "--repair-cost 1 --pm-cost 2 --replacement-cost 10"
EXTERNAL = SHARED / "data" / "external"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            assert (out, err.count("\n")) == ("", 1)
            return err
        return (
            json.loads(out, parse_constant=pytest.fail)
            if "--json" in line
            else " ".join(out.split())
        )

    return call


@pytest.mark.parametrize(
    "command", ["advise", "backtest", "fit", "compare", "plan", "forecast", "simulate", "report"]
)
def test_the_example_in_each_help_runs(command, run, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    example = capsys.readouterr().out.split("example:\n  repaircore ")[1].strip()
    assert run(example)
    assert isinstance(run(f"{example} --json"), dict)


def test_fit(run):
    found = run("fit halfbeak --model kijima1 --json")
    assert {"model", "params", "loglik", "aic", "status"} <= set(found)
    assert found["loglik"] == pytest.approx(-460.814106)
    assert run("fit halfbeak --model 'VirtualAge(Weibull(), repair=KijimaI)' --json") == found
    assert run("fit halfbeak --model kijima2 --json")["stderr"]["repair.q"] is None
    assert "Chose VirtualSeries" in run("fit halfbeak")


def test_the_engines_get_a_policy(run):
    external("off_road_engines")
    costs = "--repair-cost 4000 --pm-cost 2500 --replacement-cost 20000"
    line = f"plan {EXTERNAL}/off_road_engines.csv {costs}"
    assert "status optimal" in run(line)
    plan = run(f"{line} --model kijima1 --json")
    assert plan["policy"]["cycles"] in (6, 7)
    assert plan["cost_rate"]["value"] == pytest.approx(0.846, abs=4 * 0.00085 + 0.002)
    assert plan == run(f"{line} --model kijima1 --json --workers 1")


def test_a_log_without_pm_plans_replacement_alone_unless_told(run):
    for model in ("", "--model kijima1", "--model series"):
        plan = run(f"plan halfbeak {COSTS} {model} --json")
        assert plan["policy"]["cycles"] == 1
        assert "can't tell what a PM does" in plan["notes"][0]
    line = f"plan halfbeak {COSTS} --pm-effect perfect"
    assert run(f"{line} --model kijima1 --json")["status"] == "never_replace"
    assert "plan no replacement for now" in run(line)


def test_a_policy_that_suits_only_some_models_gets_the_best_and_says_so(run):
    found = run("forecast halfbeak --ahead 500 --policy after-last-repair --interval 100 --json")
    assert "VirtualSeries" in found["fit"]["model"]
    assert "rests on one model" in found["input_notes"][-1]


def test_an_explosive_best_fit_is_passed_over_and_named(run):
    external("dump_truck")
    line = f"simulate {EXTERNAL}/dump_truck.csv --horizon 1000 -o log.csv"
    assert "but its expected failures are infinite" in run(line)


def test_without_a_model_plan_and_forecast_average_as_advise_does(run):
    log = rc.datasets.load("plane7")
    advice = rc.advise(log, rc.Costs(repair=1, replacement=10), policy=rc.Periodic(cycles=1), rng=0)
    found = run("forecast plane7 --ahead 200 --json")
    assert (
        found["fleet"]["expected"] == rc.forecast(advice.comparison, log, 200, rng=0).fleet.expected
    )
    assert found["fit"]["aic"] == advice.comparison.best.aic
    plan = run("plan plane7 --repair-cost 1 --replacement-cost 10 --rtol 0.002 --json")
    costs, policy = rc.Costs(repair=1, replacement=10), rc.Periodic(cycles=1)
    best = rc.optimize_policy(advice.comparison, policy, costs, rtol=0.002, rng=0)
    assert plan["cost_rate"]["value"] == pytest.approx(best.cost_rate.value, rel=0.012)
    assert "averages over" in plan["input_notes"][-1]


def test_advise_passes_on_its_flags(run):
    line = f"advise plane7 {COSTS} --model poisson --model kijima1 --ahead 70 --seed 4 --json"
    found = run(f"{line} --current-interval 900 --current-cycles 1 --interval 500,1500")
    advice = rc.advise(
        rc.datasets.load("plane7"),
        rc.Costs(repair=1, pm=2, replacement=10),
        policy=rc.Periodic([500, 1500], 1),
        current=rc.Periodic(900, 1),
        ahead=70,
        models=[rc.Poisson(rc.Weibull()), rc.VirtualAge(rc.Weibull(), rc.KijimaI())],
        rng=4,
    )
    assert found["saving"] == advice.saving.to_dict()
    assert found["forecast"]["fleet"]["expected"] == advice.forecast.fleet.expected


def test_advise_needs_no_costs(run):
    found = run("advise plane7 --json")
    assert found["plan"] is None
    assert found["forecast"]["fleet"]["expected"] > 0


def test_backtest_cuts_at_ages_or_dates(run, tmp_path):
    found = run("backtest halfbeak --model poisson --at 15000 --at 20000 --json")
    times = rc.datasets.load("halfbeak").time
    assert [row["observed"] for row in found["table"]] == [sum(times > t) for t in (15000, 20000)]
    days = [f"2023-{month:02}-{day}" for month in range(1, 13) for day in (13, 25)]
    (tmp_path / "log.csv").write_text("\n".join(["date", *days]))
    line = "backtest log.csv --start 2023-01-01 --end 2023-12-31 --model hpp --at 2023-10-01 --json"
    assert run(line)["table"][0]["observed"] == 6


def test_a_saved_fit_serves_plan_and_forecast(run):
    run("fit halfbeak --model kijima1 --save fit.json")
    for line in (f"plan {{}} {COSTS} --json", "forecast {} --ahead 500 --json"):
        direct = run(line.format("halfbeak --model kijima1"))
        assert (
            run(line.format("fit.json")) == run(line.format("halfbeak --model fit.json")) == direct
        )
    assert "is an input" in run(f"plan fit.json {COSTS} --save fit.json", 2)


def test_a_simulated_log_reads_back(run):
    model = rc.VirtualAge(rc.Weibull(100, 2), rc.KijimaI(0.5), rc.Perfect())
    run(f"simulate --model '{model}' --horizon 900 --systems 4 --interval 80 --cycles 3 -o log.csv")
    assert rc.read_log("log.csv") == rc.simulate(
        model, 900, systems=4, policy=rc.Periodic(80, 3), rng=0
    )


def test_each_refusal_of_the_excavator_file_names_the_next_flag(run):
    external("transformers")
    line = f"report {EXTERNAL}/excavator_work_orders.csv --model poisson"
    for flag in ("--time BscStartDate", "--event PMType", "--events PM01=failure,*=ignore"):
        assert flag.split()[0] in run(line, 2)
        line += f" {flag}"
    assert run(f"{line} --json")["forecast"]["fleet"]["expected"] > 100


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("fit nothing.csv", "no file"),
        ("fit nothing.json", "can't read"),
        ("fit halfbeak --model 'print(1)'", "print is unknown"),
        ("fit halfbeak --model 'Poisson(Weibull(-1))'", "scale"),
        ("fit halfbeak --model 'Weibull()'", "no model"),
        ("fit halfbeak --save no/such/folder.json", "can't write"),
        ("plan halfbeak", "--repair-cost"),
        ("plan halfbeak --repair-cost 1", "--replacement-cost"),
        ("plan halfbeak --repair-cost nan --replacement-cost 1", "repair"),
        (f"plan halfbeak {COSTS} --interval soon", "--interval"),
        (f"plan halfbeak {COSTS} --model renewal --cycles 3", "what a PM does"),
        (f"plan halfbeak {COSTS} --model geometric", "at-failure"),
        (f"plan halfbeak {COSTS} --pm-effect KijimaI", "pm.q"),
        ("advise halfbeak --current-cycles 2", "--current-interval"),
        ("advise halfbeak --current-interval -2", "--current-interval"),
        ("advise halfbeak --current-interval 300", "--current-cycles 1"),
        ("advise halfbeak --interval 500", "--repair-cost"),
        ("advise halfbeak --actions list.txt", ".csv or .xlsx"),
        ("advise nothing.csv --actions no/list.csv", "can't write"),
        ("advise halfbeak --discount 5", "needs costs"),
        (f"plan halfbeak {COSTS} --discount -5", "0 or more"),
        ("plan halfbeak --failure-cost a=1,a=2", "each mode once"),
        ("forecast halfbeak --model hpp --ahead 2030-01-01", "no dates"),
        ("forecast halfbeak --model hpp --ahead 5,2", "rising"),
        ("report halfbeak --model hpp --ahead soon", "'6 months'"),
        (f"plan halfbeak {COSTS} --model poisson --horizon 0", "horizon"),
        (f"plan halfbeak {COSTS} --model poisson --policy optimal --cycles 2", "its own times"),
        ("plan halfbeak --model poisson --policy optimal --repair-cost 1", "--replacement-cost"),
        ("backtest halfbeak --at soon", "soon"),
        ("forecast halfbeak --ahead -1", "ahead"),
        ("forecast halfbeak --ahead 1 --seed -1", "rng"),
        ("simulate --horizon 5", "--model"),
        ("simulate --model kijima1 --horizon 5", "no value"),
        ("simulate halfbeak --model poisson --horizon 1e9", "cap"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(line, words, run):
    assert words in run(line, 2)


def test_the_process_exits_2_with_no_traceback(tmp_path):
    (tmp_path / "log.csv").write_text("system,time\nA,5\nA,-3\n")
    command = [sys.executable, "-m", "repaircore", "fit", tmp_path / "log.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "line 3" in done.stderr


def test_the_flags_for_real_fleets(tmp_path, capsys):
    modes = rc.ByMode(dict.fromkeys(("seal", "motor"), rc.Poisson(rc.Weibull(100, 2))))
    rc.simulate(rc.Frailty(modes, 0.5), 400, systems=6, rng=0).to_csv(path := tmp_path / "log.csv")
    words = [
        str(path),
        "--model",
        "poisson",
        "--frailty",
        "--by-mode",
        "--watched-from",
        "50",
        "--json",
    ]
    assert main(["forecast", *words, "--ahead", "50", "--before-start", "untouched"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (len(found["by_mode"]), len(found["fit"]["factors"])) == (2, 6)
    assert found["fit"]["before_start"] == "untouched"


def test_a_forecast_runs_to_dates_and_has_a_budget(run, tmp_path):
    (tmp_path / "log.csv").write_text("date\n2023-03-13\n2023-07-25\n2023-12-31\n")
    line = "forecast log.csv --start 2023-01-01 --model 'Poisson(Exponential(100))'"
    line += " --interval 400 --cycles 1 --failure-cost 3 --repair-cost 2 --replacement-cost 70"
    budget = run(f"{line} --ahead 2024-01-20,2024-03-10 --json")["budget"]
    assert budget["replacements"]["by_period"] == [0, 1]
    cost = budget["cost"]
    assert cost["expected"] == pytest.approx(70 + 5 * 0.7, abs=4 * cost["stderr"])
    assert run(f"{line} --ahead '20 days, 10 weeks' --json")["budget"]["cost"] == cost
    assert "Budget for the fleet" in run(f"{line} --ahead '1 year'")


def test_a_discount_is_in_percent_a_year_of_the_logs_unit(run, tmp_path):
    args = build_parser().parse_args(shlex.split(f"plan plane7 {COSTS} --discount 7%"))
    assert math.exp(8766 * costs_of(args, rc.datasets.load("plane7")).discount) == pytest.approx(
        1.07
    )
    (tmp_path / "log.csv").write_text("time\n5\n9\n11\n")
    assert "--unit hours" in run(f"advise log.csv {COSTS} --discount 7", 2)
    assert "'km' is no unit of time" in run(f"advise log.csv {COSTS} --discount 7 --unit km", 2)


def test_wrapping_the_usual_models_keeps_their_prior_odds():
    def listed(flags):
        return listed_models(log, build_parser().parse_args(["advise", "x", *flags]))

    log = rc.datasets.load("plane7")
    usual = candidates(log)
    for flag, wrapper in (("--frailty", rc.Frailty), ("--by-mode", rc.ByMode)):
        wrapped = [
            rc.Drifting(wrapper(x.model)) if isinstance(x, rc.Drifting) else wrapper(x)
            for x in usual
        ]
        assert listed([flag]) == dict(zip(wrapped, usual.values(), strict=True))
    assert (
        listed(["--pm-effect", "perfect"])[rc.VirtualAge(rc.Weibull(), rc.KijimaI(), rc.Perfect())]
        == 2
    )


def test_the_actions_never_overwrite_an_input(run):
    for name in ("log.csv", "assets.csv"):
        rc.datasets.load("plane7").to_csv(name)
    for name in ("log.csv", "assets.csv"):
        assert "is an input" in run(f"advise log.csv --register assets.csv --actions {name}", 2)


def test_a_failure_cost_by_mode_weighs_each_mode(run):
    model = rc.ByMode(dict.fromkeys(("seal", "motor"), rc.Poisson(rc.Weibull(100, 2))))
    rc.simulate(model, 300, systems=4, rng=0).to_csv("log.csv")
    line = "advise log.csv --model poisson --by-mode --replacement-cost 8 --cycles 1 --json"
    plans = [run(f"{line} --{x}-cost seal=1,motor=3")["plan"] for x in ("failure", "repair")]
    assert plans[0]["cost_rate"] == plans[1]["cost_rate"]


@pytest.mark.parametrize("command", ["plan", "advise"])
def test_a_plan_takes_a_failure_cost_a_discount_and_a_horizon(command, run):
    log, model = rc.datasets.load("plane7"), rc.Poisson(rc.Weibull())
    costs = rc.Costs(failure=1, replacement=10, discount=math.log1p(0.3) * 3600 / (8766 * 3600))
    line = "--failure-cost 1 --replacement-cost 10 --discount 30 --horizon 9000 --cycles 1"
    found = run(f"{command} plane7 --model poisson {line} --json")
    options = {"policy": rc.Periodic(cycles=1), "costs": costs, "horizon": 9000, "rng": 0}
    if command == "plan":
        plan = rc.optimize_policy(rc.fit(model, log), **options)
    else:
        found, plan = found["plan"], rc.advise(log, models=[model], **options).plan
    assert found["horizon"] == 9000
    assert found["cost_rate"]["value"] == pytest.approx(plan.cost_rate.value)


def test_the_optimal_policy_is_no_dearer_than_a_periodic_one(run):
    line = "plan halfbeak --model kijima1 --repair-cost 1 --replacement-cost 10 --json"
    best, periodic = run(f"{line} --policy optimal"), run(line)
    assert best["policy"]["type"] == "Optimal"
    assert best["cost_rate"]["value"] < periodic["cost_rate"]["value"]


def test_every_engine_gets_its_next_action(run):
    ids = sorted(external("off_road_engines").systems)
    line = f"advise {EXTERNAL}/off_road_engines.csv {COSTS} --model kijima1 --cycles 1:4"
    rows = run(f"{line} --json")["actions"]
    assert sorted(row["system"] for row in rows) == ids
    text = run(f"{line} --actions list.csv")
    assert all(f" {x['system']} {x['action'].replace('pm', 'service')} " in text for x in rows)
    with open("list.csv", encoding="utf-8-sig") as file:
        written = [(x["system"], x["action"], float(x["wait"])) for x in csv.DictReader(file)]
    assert written == [(x["system"], x["action"], x["wait"]) for x in rows]


@pytest.mark.parametrize(
    "line",
    ["fit --save", "plan --save", "advise --actions", "report -o", "simulate --horizon 9 -o"],
)
def test_an_output_path_is_checked_before_the_log_is_read(line, run):
    assert "can't write nowhere/out.csv" in run(f"{line} nowhere/out.csv missing.csv", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_on_standard_output_is_one_line():
    command = [sys.executable, "-m", "repaircore", "fit", "plane7", "--model", "hpp"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "can't write the output" in done.stderr
