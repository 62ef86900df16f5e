import copy
import dataclasses
import json
import math
import re

import pytest
from cases import MODELS, ROOT, freed, name_of

import repaircore as rc
from repaircore._results import Note
from repaircore.report.codec import Field, Record, decode, encode
from repaircore.report.schema import SCHEMA

FIXTURES = ROOT / "tests" / "fixtures"
RELEASE = ROOT / "tests" / "releases" / "bbd9292"
FORMAT_1 = sorted(RELEASE.glob("*_*.json"))


def again(value, folder):
    rc.save(value, folder / "saved.json")
    json.loads((folder / "saved.json").read_text(), parse_constant=pytest.fail)
    return rc.load(folder / "saved.json")


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        freed(MODELS[8]),
        rc.PartiallyRenewing(rc.Weibull(shape=rc.Between(1, math.inf)), range(1, 4)),
        rc.VirtualAge(rc.Weibull(), rc.Minimal(), {"type": rc.Perfect(), "pm": rc.ARA(None, None)}),
        rc.WithCovariates(MODELS[0], {"type": 0.1, "site": {"A": 0, "B": None}}),
    ],
    ids=name_of,
)
def test_models_come_back_equal(model, tmp_path):
    assert again(model, tmp_path) == model


def test_fits_and_plans_come_back_whole(tmp_path):
    truth = rc.WithCovariates(MODELS[9], {"site": {"1": 0, "=2": 0.5}})
    given = {"covariates": {"site": ["1", "=2"] * 10}, "policy": rc.Periodic(90, 3)}
    found = rc.fit(freed(MODELS[9]), rc.simulate(truth, 500, systems=20, rng=0, **given))
    loaded = again(found, tmp_path)
    assert (loaded.log, loaded.model, str(loaded)) == (found.log, found.model, str(found))
    kinds = [rc.Periodic([60, 90], [2, 4, 6]), rc.AtTimes([80, 150])]
    options = {"covariates": {"site": "1"}, "uncertainty": True, "samples": 4, "rng": 0}
    plan = rc.optimize_policy(loaded, kinds, rc.Costs(repair=2, pm=1, replacement=9), **options)
    loaded = again(plan, tmp_path)
    assert (loaded.to_dict(), str(loaded)) == (plan.to_dict(), str(plan))


def test_version_1_files_still_open():
    model, found, plan = (
        rc.load(FIXTURES / f"{kind}_v1.json") for kind in ("model", "fit", "plan")
    )
    pm = {"oil": rc.KijimaII(0.8), "rebuild": rc.ARA(rc.Between(0.5, 1), None)}
    assert model == rc.WithCovariates(
        rc.VirtualAge(rc.Weibull(1000), rc.KijimaI(0.5), pm), {"load": 0.2}
    )
    assert found.log == rc.datasets.load("halfbeak")
    assert (
        found.model.loglik(found.log) == pytest.approx(found.loglik) == pytest.approx(-460.814106)
    )
    assert found.confint()["shape"] == pytest.approx((2.3444, 4.0402), rel=1e-4)
    assert (plan.policy, plan.status) == (rc.Periodic(11000, 1), "optimal")
    assert plan.run_to_failure == 1 / 2  # in the end it is always under repair, at 1 for each 2 h
    assert (len(plan.ranking), plan.uncertainty.draws, plan.durations.repair) == (2, 5, 2)
    assert "Replace every 11,000 hours" in str(plan)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "whole JSON"),
        (lambda text: "[1]", "wasn't written"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "upgrade"),
        (lambda text: text.replace('"Weibull"', '"Popen"'), "damaged"),
        (lambda text: text.replace('"loglik": -460', '"loglik": null, "x": -460'), "damaged"),
        (lambda text: text.replace('"scale": 3', '"scale": -3'), "scale"),
    ],
)
def test_a_bad_file_is_refused(change, words, tmp_path):
    (tmp_path / "bad.json").write_text(change((FIXTURES / "fit_v1.json").read_text()))
    with pytest.raises(rc.DataError, match=words):
        rc.load(tmp_path / "bad.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    rc.save(MODELS[0], tmp_path / "saved.json")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(rc.DataError, match="No space"):
        rc.save(MODELS[1], tmp_path / "saved.json")
    assert [rc.load(path) for path in tmp_path.iterdir()] == [MODELS[0]]


def test_the_schema_has_every_public_value_and_all_its_fields():
    records = {record.cls: record for record in SCHEMA.values()}
    public = {getattr(rc, name) for name in rc.__all__} - {rc.Estimate, rc.Advice}
    assert set(filter(dataclasses.is_dataclass, public)) <= set(records)
    for cls in filter(dataclasses.is_dataclass, records):
        saved = {field.attribute or name for name, field in records[cls].fields.items()}
        assert saved == {field.name for field in dataclasses.fields(cls) if field.init}


def test_a_file_outlives_a_renamed_class_and_field_and_a_new_field():
    @dataclasses.dataclass
    class Renamed:
        life: float
        shift: float

    fields = {"scale": Field(float, attribute="life"), "shift": Field(float, default=0.0)}
    later, data = {"Exponential": Record(Renamed, **fields)}, encode(rc.Exponential(5), SCHEMA, "")
    assert decode(data, Renamed, later, "") == Renamed(5, 0)
    assert encode(Renamed(5, 0), later, "") == data
    with pytest.raises(rc.DataError, match="shift is a field that this release doesn't know"):
        decode(encode(Renamed(5, 1), later, ""), rc.Exponential, SCHEMA, "")


def holds(new, old):
    """Whether the JSON of format 2 has everything that the JSON of format 1 had."""
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    if isinstance(old, dict):
        return all(holds(new[k], v) if k in new else v in (None, []) for k, v in old.items())
    return old == (new["text"] if isinstance(new, dict) else new)


@pytest.mark.parametrize("path", FORMAT_1, ids=lambda path: path.stem)
def test_format_1_migrates_whole(path, tmp_path):
    old, loaded = json.loads(path.read_text())["content"], rc.load(path)
    assert repr(again(loaded, tmp_path)) == repr(loaded)
    new = json.loads((tmp_path / "saved.json").read_text())
    assert new["version"] == 2
    for text in old.pop("remarks", []) + old.get("notes", []):
        assert text in loaded.notes
    assert holds(new["content"], old)


def test_notes_keep_their_code_values_and_text(tmp_path):
    plan = rc.load(RELEASE / "plan_uncertain.json")
    assert [(n.code, n.values) for n in plan.notes] == [
        ("general", {"text": n}) for n in plan.notes
    ]
    values = {"age": math.inf, "count": 3, "names": ["a", "b"], "sure": True, "unit": None}
    notes = Note.worded("Worded by a later release.", "later", values), "Plain."
    first, second = again(dataclasses.replace(plan, notes=notes), tmp_path).notes
    assert (first, first.code, first.values) == (notes[0], "later", values)
    assert (second, second.code) == ("Plain.", "general")


def test_a_saved_log_keeps_the_codes_and_values_of_its_notes(tmp_path):
    text = "Title\nAsset,date,type,cost\nA,2021-01-01,CM,5\nA,2021-02-01,CM,5\nA,?,CM,5\n"
    log = rc.read_log((text + "A,2021-04-01,CM\n").encode(), on_bad_rows="skip")
    loaded = again(rc.fit(rc.Poisson(rc.Exponential()), log), tmp_path).log
    assert len(log.notes) > 5
    assert [(n, n.code, n.values) for n in loaded.notes] == [
        (n, n.code, n.values) for n in log.notes
    ]


@pytest.mark.parametrize("key", ["format", "version", "content"])
def test_a_damaged_envelope_is_refused(key, tmp_path):
    document = json.loads((FIXTURES / "plan_v1.json").read_text())
    rest = {k: v for k, v in document.items() if k != key}
    for changed in [rest, *(rest | {key: new} for new in (None, "2", [2], {}, -1, 2.5))]:
        (tmp_path / "bad.json").write_text(json.dumps(changed))
        with pytest.raises(rc.DataError, match=r"bad\.json"):
            rc.load(tmp_path / "bad.json")


def test_save_refuses_what_load_would(tmp_path):
    class Weibull(rc.Weibull):
        pass

    class Mine(rc.Poisson):
        pass

    plan, own = rc.load(RELEASE / "plan_ranked.json"), rc.Poisson(Weibull(100, 2))
    deep = dataclasses.replace(plan, ranking=(dataclasses.replace(plan, model=own),))
    rc.save(MODELS[0], tmp_path / "saved.json")
    for value, words in [
        (Mine(rc.Weibull()), "Mine"),
        (own, "baseline is a"),
        (deep, r"ranking\[0\].model.baseline"),
        (dataclasses.replace(plan, seed="x"), "seed"),
        (dataclasses.replace(plan, policy=rc.Periodic()), "policy"),
        (rc.Costs(), "Costs"),
    ]:
        with pytest.raises(rc.ModelError, match=words):
            rc.save(value, tmp_path / "saved.json")
    assert [rc.load(path) for path in tmp_path.iterdir()] == [MODELS[0]]


REMOVED = object()
INF, NAN = ({"type": "float", "value": word} for word in ("inf", "nan"))


def places(data, path=(), owner=""):
    """The path of every field, with a name for its kind. Of a list, only the first item."""
    if isinstance(data, dict):
        owner = owner if data.get("type", "dict") in ("dict", "float") else data["type"]
    inner = data.items() if isinstance(data, dict) else enumerate(data[:1])
    for key, value in inner:
        yield (*path, key), f"{owner}.{key}", value
        if isinstance(value, dict | list):
            yield from places(value, (*path, key), f"{owner}.{key}")


def edits(key, value):
    yield from (REMOVED, None, True, "x", [], [[]], {}, {"type": "Minimal"}, -1, 10**400)
    if key == "type":
        fields = SCHEMA[value].fields.keys() if value in SCHEMA else None
        yield from (tag for tag in SCHEMA if tag != value and SCHEMA[tag].fields.keys() == fields)
    elif isinstance(value, list):
        yield from (value[1:], value + value[-1:])
    elif isinstance(value, str):
        yield from ("", "$\\x{$", "least_squares", "run_to_failure", "end", "pm")
    else:
        yield from (0, 2.5, 1e300, INF, NAN, [2, 3], {"type": "Between", "lo": 0.5, "hi": 1})


def use(value, ax):
    """Print and convert; and plot, if there are axes."""
    assert str(value)
    if isinstance(value, rc.Fit | rc.Plan):
        json.dumps(value.to_dict()), value._repr_html_(), value.to_frame()
    if ax and isinstance(value, rc.Plan):
        rc.plot.cost(value, ax=ax)
    if isinstance(value, rc.Fit):
        assert str(value.log)
    if ax and isinstance(value, rc.Fit):
        rc.plot.events(value.log, ax=ax), rc.plot.cumulative(value, ax=ax), rc.plot.qq(value, ax=ax)
        rc.plot.intensity(value, system=value.log.systems[0], ax=ax)


def damaged(document, seen):
    """Copies with one change each, to the fields of a kind that isn't in `seen` yet."""
    for path, kind, value in places(document["content"], ("content",)):
        if (kind := (document["content"]["type"], kind, type(value))) not in seen:
            seen.add(kind)
            for new in edits(path[-1], value):
                parent = changed = copy.deepcopy(document)
                for key in path[:-1]:
                    parent = parent[key]
                parent[path[-1]] = new
                if new is REMOVED:
                    del parent[path[-1]]
                yield path, new, changed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["model", "fit", "plan"])
def test_any_one_damaged_field_is_named_or_harmless(kind, tmp_path):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    file, seen, wrong, ax = tmp_path / "saved.json", set(), [], figure.subplots()
    for source in [FIXTURES / f"{kind}_v1.json", *sorted(RELEASE.glob(f"{kind}_*.json"))]:
        rc.save(rc.load(source), file)
        for i, (path, new, document) in enumerate(damaged(json.loads(file.read_text()), seen)):
            file.write_text(json.dumps(document))
            try:
                value = rc.load(file)
            except rc.DataError as error:
                names = {key for key in path[1:] if key not in ("type", "items")} or {"content"}
                if not names & set(re.findall(r"\w+", str(error).partition("(")[2])):
                    wrong.append((source.stem, path, new, str(error)))
                continue
            try:
                use(value, None if i % 5 else ax.clear() or ax)  # plots take most of the time
            except Exception as error:
                wrong.append((source.stem, path, new, repr(error)))
    assert not wrong, "\n".join(f"{case!s:.400}" for case in wrong)
