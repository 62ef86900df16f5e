"""Layouts that real exports have: each reads right or says why not, and each remedy works."""

import json
import re
import shlex
import warnings
from pathlib import Path

import pytest
from cases import ROOT

import repaircore as rc
from repaircore._remedies import Remedy, spelled
from repaircore.cli import main
from repaircore.cli.flags import as_flag
from repaircore.cli.log_options import attach_values, load_log
from repaircore.cli.parser import build_parser

INPUTS = Path(__file__).parents[1] / "inputs"
CASES = json.loads((INPUTS / "cases.json").read_text())


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["file"])


def summary(log):
    pms = sum(event.startswith("pm") for event in log.event)
    return [log.n_systems, log.n_failures, pms, pytest.approx(log.exposure)]


def attempt(source, **options):
    """The log or None, and the error or the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            log = rc.read_log(source, **options)
        except rc.DataError as error:
            return None, str(error)
    said = [str(w.message) for w in caught]
    assert set(said) <= set(log.notes)
    return log, " ".join(said)


def as_flags(options):
    return shlex.split(" ".join(as_flag(Remedy(*option)) for option in options.items()))


def attempt_flags(path, flags):
    args = build_parser().parse_args(attach_values(["fit", str(path), *flags]))
    try:
        with spelled(as_flag):
            return load_log(str(path), args), " ".join(args.warnings)
    except rc.DataError as error:
        return None, str(error)


@each(CASES)
def test_a_first_try_is_right_or_names_the_cause(case):
    log, said = attempt(INPUTS / case["file"], **case["first_try"])
    right = log is not None and summary(log) == case["want"]
    assert right or any(name in said for name in case["or_names"]), said


@each([case for case in CASES if case["want"]])
def test_the_right_options_read_it_without_a_warning_as_keywords_and_as_flags(case):
    options = case["options"] or case["first_try"]
    log, said = attempt(INPUTS / case["file"], **options)
    assert not said and summary(log) == case["want"]
    assert attempt_flags(INPUTS / case["file"], as_flags(options)) == (log, "")


_WORD = r"""(?:'[^']*'|"'"|[^\s'])+"""
_FLAG = (
    rf"--(?:no-[a-z-]+|gaps|grouped|fill-down|dayfirst)\b|--[a-z-]+[ =](?!--|[a-z]+ the ){_WORD}"
)


def remedies(message):
    """Each run of flags in a message, as a user would copy it. Blanks are filled in."""
    for run in re.findall(rf"(?:{_FLAG})(?: (?:{_FLAG}))*", message):
        yield shlex.split(run.replace("=...", "=failure").rstrip(".,;"))


def test_every_remedy_makes_progress_as_pasted():
    tried = 0
    for case in CASES:
        path, flags = INPUTS / case["file"], as_flags(case["first_try"])
        said = attempt_flags(path, flags)[1]
        for remedy in remedies(said):
            log, then = attempt_flags(path, flags + remedy)
            assert then != said and "no rows are left" not in then, (path.name, remedy)
            assert log or list(remedies(then)) or "--no-" in remedy[0], (path.name, remedy, then)
            tried += 1
    assert tried > 30


@pytest.mark.parametrize(
    ("name", "codes", "systems", "failures"),
    [
        ("excavator_work_orders", "PM01=failure,*=ignore", 5, None),
        ("earth_movers", "Action=failure", 23, 550),
        ("loaders", "", 3, 228),
    ],
)
def test_public_files_read_with_the_flags_that_messages_supply(name, codes, systems, failures):
    path = ROOT.parent / "shared" / "data" / "external" / f"{name}.csv"
    if not path.exists():
        pytest.skip("the external data sets are absent")
    flags = []
    for _ in range(5):
        log, said = attempt_flags(path, flags)
        if log:
            break
        remedy = next(remedies(said))
        flags += ["--events", codes] if remedy[0] == "--events" else remedy
    assert log.n_systems == systems and failures in (None, log.n_failures)


@pytest.mark.parametrize("json_flag", [[], ["--json"]])
def test_a_doubt_stands_apart_on_the_command_line(json_flag, capsys):
    assert main(["fit", str(INPUTS / "gaps-called-hours.csv"), "--model=hpp", *json_flag]) == 0
    error = capsys.readouterr().err
    assert error.startswith("Warning: ") and "--gaps" in error and error.count("\n") == 1


def test_a_code_may_begin_with_a_minus(capsys):
    path, codes = str(INPUTS / "minus-one-code.csv"), "-1=failure,1=pm,0=end"
    assert main(["fit", path, "--events", codes, "--events", "pm=ignore", "--model=hpp"]) == 0
    assert not capsys.readouterr().err
