"""Every public name has a NumPy-style docstring that fits it, and every example runs."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import repaircore as rc
from repaircore._results import Result, Tabular

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(rc.__path__, "repaircore.")
    if "._" not in module.name
]

# Methods by which the layers talk to each other. They are not for users.
INTERNAL = {
    *("compile", "variants", "for_log", "with_rule", "as_cycle", "settings"),
    *("belief", "history", "surface", "draws", "model_at", "of_failure", "of_repair", "for_mode"),
}


def is_own(thing):
    return getattr(thing, "__module__", "").startswith("repaircore.")


def exported():
    for name in rc.__all__:
        thing = getattr(rc, name)
        if not inspect.ismodule(thing):
            yield thing
            continue
        for own, member in inspect.getmembers(thing, callable):
            listed = own in getattr(thing, "__all__", [own]) and not own.startswith("_")
            if listed and is_own(member) and member.__module__.startswith(thing.__name__):
                yield member


def results():
    for module in MODULES:
        for _, cls in inspect.getmembers(module, inspect.isclass):
            if issubclass(cls, Result) and cls not in (Result, Tabular):
                yield cls


def methods(cls):
    """Each as first declared: an override needn't repeat the docstring."""
    found = {}
    for base in filter(is_own, cls.__mro__):
        found |= {k: x for k, x in vars(base).items() if inspect.isfunction(x)}
    return [x for name, x in found.items() if not name.startswith("_") and name not in INTERNAL]


def each(things):
    return pytest.mark.parametrize("thing", [*dict.fromkeys(things)], ids=lambda x: x.__qualname__)


def is_returned(thing):
    """Whether it is a class that users get from a verb, and never build."""
    return inspect.isclass(thing) and issubclass(thing, Result) and thing is not rc.EventLog


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def section(thing, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=\n\n\w[\w ]*\n-+\n|\Z)"
    found = re.search(pattern, inspect.cleandoc(thing.__doc__ or ""), re.M | re.S)
    return found[1] if found else ""


def described(thing, title):
    entries = re.findall(r"^(\S[^:\n]*?)(?: :.*)?\n +\S", section(thing, title), re.M)
    return [name.lstrip("*") for entry in entries for name in entry.split(", ")]


EXPORTED, RESULTS = [*exported()], [*results()]
METHODS = [x for cls in EXPORTED + RESULTS if inspect.isclass(cls) for x in methods(cls)]
CALLED = [x for x in EXPORTED if not is_returned(x)] + [x for x in METHODS if parameters(x)]


@each(EXPORTED + RESULTS + METHODS)
def test_it_has_a_summary(thing):
    assert (thing.__doc__ or "").strip()


@each(CALLED)
def test_every_parameter_is_described_once(thing):
    assert sorted(described(thing, "Parameters")) == sorted(parameters(thing))


@each(filter(inspect.isfunction, CALLED))
def test_what_it_returns_is_given(thing):
    assert section(thing, "Returns") or inspect.signature(thing).return_annotation in (None, "None")


@each(filter(is_returned, RESULTS))
def test_every_attribute_is_described(thing):
    assert described(thing, "Attributes")
    if dataclasses.is_dataclass(thing):
        names = {name for base in thing.__mro__ for name in described(base, "Attributes")}
        assert {x.name for x in dataclasses.fields(thing) if x.name[0] != "_"} <= names


@each(EXPORTED + CALLED)
def test_it_has_an_example(thing):
    assert ">>> " in section(thing, "Examples")


@pytest.mark.parametrize(
    "example",
    [
        test
        for module in [*MODULES, rc._values]
        for test in doctest.DocTestFinder().find(module, globs={"rc": rc})
        if test.examples
    ],
    ids=lambda test: test.name,
)
def test_the_example_runs_after_importing_rc(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


# An opening that leans on the name above it, as in "Of each gap." or "By kind.".
FRAGMENT_WORDS = {"Of", "By", "And", "Or", "For", "With", "In", "As", "From", "To", "On", "Under"}


def docstrings_in(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text = ast.get_docstring(node)
            if text:
                yield node.body[0].lineno, text


def test_no_docstring_opens_with_a_preposition_or_a_conjunction():
    """Whole sentences may open so too, but each can be turned to put its subject or verb first."""
    package = Path(rc.__file__).parent
    fragments = [
        f"{path.relative_to(package)}:{line}: {text.splitlines()[0]}"
        for path in sorted(package.rglob("*.py"))
        for line, text in docstrings_in(path)
        if text.split()[0].rstrip(",") in FRAGMENT_WORDS
    ]
    assert not fragments, "\n".join(fragments)
