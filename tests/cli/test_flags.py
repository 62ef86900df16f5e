"""Messages name remedies in Python, and the command line turns them into flags."""

import html
import json
import re
import shlex

import pytest
from cases import ROOT

import repaircore as rc
from repaircore.cli import main
from repaircore.cli.flags import FLAGS, PHRASES, with_flags
from repaircore.cli.parser import build_parser

REMEDIES = [
    ('or pass on_bad_rows="skip"', "or pass --on-bad-rows skip"),
    ("pass gaps=True if so, or gaps=False.", "pass --gaps if so, or --no-gaps."),
    ('system=False or system="Asset (no)"', "--no-system or --system 'Asset (no)'"),
    ('for 1234, pass decimal=",".', "for 1234, pass --decimal ,."),
    ("it isn't known; pass end=.", "it isn't known; pass --end."),
    ('events={"1": ..., "a}b": ...}, from', "--events '1=...,a}b=...', from"),
    ("with log.without_pm() or cycles=1", "with --events pm=ignore or --cycles 1"),
    ("as in covariates={'unit': ...}, or", "as in --for unit=..., or"),
    ("read it with covariates=['site']", "read it with --covariates site"),
    ("leave it out of covariates=", "leave it out of --for"),
    ('for 1234, pass decimal="," (--decimal ,).', "for 1234, pass --decimal ,."),
    ("narrow. uncertainty=True (--uncertainty) allows", "narrow. --uncertainty allows"),
    ("read from the log; current= states it", "read from the log; --current-interval states it"),
    (
        "without costs: give rc.Costs(...)",
        "without costs: give --repair-cost and --replacement-cost",
    ),
    ("name one with kind=", "name one with --pm-kind"),
    ("as in pm=rc.KijimaI(); or", "as in --pm-effect 'KijimaI()'; or"),
    ("pass durations=rc.Durations(repair=...)", "pass --repair-time"),
    ("pass durations=rc.Durations(pm=...)", "pass --pm-time"),
    (
        "min_availability needs durations=rc.Durations(...)",
        "--min-availability needs --repair-time",
    ),
    ("the system's age: pass at_age=", "the system's age: pass --at-age"),
    ("cap=n counts at most n", "--cap n counts at most n"),
    ("narrow. uncertainty=True allows", "narrow. --uncertainty allows"),
    ("policy= schedules some", "--interval schedules some"),
    ("pass resolution=1e-05; resolution= sets", "pass --resolution 1e-05; --resolution sets"),
    ("(200 paths each, rng=7).", "(200 paths each, --seed 7)."),
    ("ReplaceAtFailure bounds it.", "--policy at-failure bounds it."),
    ("use Periodic or ReplaceAtFailure", "use --policy periodic or --policy at-failure"),
    (
        "under Periodic(interval=Between(1, 2), cycles=1) is infinite: use ReplaceAtFailure, or",
        "under Periodic(interval=Between(1, 2), cycles=1) is infinite: use --policy at-failure, or",
    ),
]


@pytest.mark.parametrize(("python", "flags"), REMEDIES)
def test_a_remedy_becomes_its_flag_once(python, flags):
    assert with_flags(python) == flags
    assert with_flags(flags) == flags


@pytest.mark.parametrize(
    "text",
    [
        "no column is called 'pass gaps=True or cap=5'",
        """the log's code "it's end= here" isn't known""",
        "VirtualAge(baseline=Weibull(scale=1, shape=2), repair=KijimaI(q=0.5), pm=Perfect())",
        "Periodic(interval=500, cycles=4, kind='oil :)')",
        "ReplaceAtFailure(n=3, interval=inf)",
        "ReplaceAtFailure's n is 0",
        "system unit=3 ends before it starts",
        "can't read logs/cap=5 or time=now.csv",
        'leave method= out, or use method="laplace"',
    ],
)
def test_other_text_stays_as_it_is(text):
    assert with_flags(text) == text


@pytest.mark.parametrize("name", ["Pump (a)", "-x", "it's", 'a "b"', "a\\b", "$HOME;", "Ž", "end="])
def test_a_flag_works_as_pasted(name):
    with pytest.raises(rc.DataError) as caught:
        rc.read_log({"time": [1, 2, 3], name: ["A", "B", "A"]}, event=False)
    remedy = re.search("; pass (.*) if so", with_flags(str(caught.value)))[1]
    assert build_parser().parse_args(["fit", "log.csv", *shlex.split(remedy)]).system == name


def test_every_flag_named_is_one_that_a_command_has(capsys):
    for command in ("advise", "backtest", "plan", "forecast", "simulate", "report"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    named = " ".join([*FLAGS.values(), *PHRASES.values(), *(flags for _, flags in REMEDIES)])
    flag = re.compile("--[a-z][-a-z]*")
    assert set(flag.findall(named)) <= set(flag.findall(capsys.readouterr().out))


def test_an_error_has_flags_on_the_command_line_alone(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text("time\n5\n-3\n")
    with pytest.raises(rc.DataError, match=r'or pass on_bad_rows="skip"$'):
        rc.read_log(path)
    assert main(["fit", str(path)]) == 2
    assert capsys.readouterr().err.endswith("or pass --on-bad-rows skip\n")


def test_a_note_has_flags_in_text_json_and_the_page(tmp_path, capsys):
    path, page = tmp_path / "log.csv", tmp_path / "report.html"
    path.write_text("time\n1.234\n2.345\n4.567\n7.891\n")
    assert rc.read_log(path).notes == ("Read '1.234' as 1.234; for 1234, pass decimal=\",\".",)
    note, arguments = (
        "Read '1.234' as 1.234; for 1234, pass --decimal ,.",
        [str(path), "--model=hpp"],
    )
    assert main(["fit", *arguments]) == 0
    assert note in capsys.readouterr().out
    assert main(["fit", *arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["input_notes"] == [note]
    assert main(["report", *arguments, "-o", str(page)]) == 0
    assert html.escape(note) in page.read_text(encoding="utf-8")


def test_nothing_below_the_command_line_names_a_flag():
    source = ROOT / "src" / "repaircore"
    paths = [path for path in source.rglob("*.py") if "cli" not in path.relative_to(source).parts]
    assert [p.name for p in paths if re.search("--[a-z{]", p.read_text(encoding="utf-8"))] == []
