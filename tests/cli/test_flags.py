"""Messages name remedies in Python, and the command line turns them into flags."""

import html
import json
import re
import shlex

import pytest
from cases import ROOT

import repaircore as rc
from repaircore import _remedies
from repaircore._remedies import Remedy, spelled
from repaircore.cli import main
from repaircore.cli.flags import FLAGS, as_flag
from repaircore.cli.parser import build_parser

REMEDIES = [
    (Remedy("on_bad_rows", "skip"), "--on-bad-rows skip"),
    (Remedy("gaps", True), "--gaps"),
    (Remedy("system", False), "--no-system"),
    (Remedy("system", "Asset (no)"), "--system 'Asset (no)'"),
    (Remedy("end"), "--end"),
    (Remedy("events", {"1": ..., "a}b": ...}), "--events '1=...,a}b=...'"),
    (Remedy("covariates", {"unit": ...}), "--for unit=..."),
    (Remedy("covariates", ["site"]), "--covariates site"),
    (Remedy("current"), "--current-interval"),
    (Remedy("kind"), "--pm-kind"),
    (Remedy("rng", 7), "--seed 7"),
    (Remedy("method", "laplace"), "method='laplace'"),
    (_remedies.COSTS, "--repair-cost and --replacement-cost"),
    (_remedies.WITHOUT_PM, "--events pm=ignore"),
    (_remedies.AT_FAILURE, "--policy at-failure"),
    (_remedies.durations("pm"), "--pm-time"),
]


@pytest.mark.parametrize(("remedy", "flags"), REMEDIES)
def test_a_remedy_becomes_its_flag(remedy, flags):
    assert as_flag(remedy) == flags


def test_a_saved_note_is_worded_for_whoever_loads_it(tmp_path, capsys):
    path, saved = tmp_path / "log.csv", tmp_path / "fit.json"
    path.write_text("time\n1.234\n2.345\n4.567\n7.891\n")
    assert main(["fit", str(path), "--model=hpp", "--save", str(saved)]) == 0
    assert "--decimal" not in saved.read_text()
    assert rc.load(saved).log.notes == rc.read_log(path).notes
    capsys.readouterr()
    assert main(["fit", str(saved)]) == 0
    assert "--decimal ," in capsys.readouterr().out


@pytest.mark.parametrize("name", ["Pump (a)", "-x", "it's", 'a "b"', "a\\b", "$HOME;", "Ž", "end="])
def test_a_flag_works_as_pasted(name):
    with spelled(as_flag), pytest.raises(rc.DataError) as caught:
        rc.read_log({"time": [1, 2, 3], name: ["A", "B", "A"]}, event=False)
    remedy = re.search("; pass (.*) if so", str(caught.value))[1]
    assert build_parser().parse_args(["fit", "log.csv", *shlex.split(remedy)]).system == name


def test_every_flag_named_is_one_that_a_command_has(capsys):
    for command in ("advise", "backtest", "plan", "forecast", "simulate", "report"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    named = " ".join([*FLAGS.values(), *(flags for _, flags in REMEDIES)])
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
