"""Models and settings written on the command line. They are parsed, never run as code."""

import ast
import math
import re
from typing import Any

from repaircore._values import Between, Value
from repaircore.errors import ModelError
from repaircore.models.base import Model
from repaircore.models.effects import Effect
from repaircore.report.schema import SCHEMA

# {pm} stands for the same effect as the repair's, if the log has PMs.
MODEL_NAMES = {
    "hpp": "Poisson(Exponential())",
    "poisson": "Poisson(Weibull())",
    "log-linear": "Poisson(LogLinear())",
    "renewal": "Renewal(Weibull())",
    "kijima1": "VirtualAge(Weibull(), KijimaI(){pm})",
    "kijima2": "VirtualAge(Weibull(), KijimaII(){pm})",
    "brown-proschan": "BrownProschan(Weibull())",
    "intensity-reduction": "IntensityReduction(Weibull())",
    "geometric": "GeometricProcess(Weibull())",
    "proportional-intensity": "ProportionalIntensity(Weibull())",
    "trend-renewal": "TrendRenewal(Weibull())",
    "series": "VirtualSeries(Weibull(), Weibull())",
}
_ALIASES = {"kijimai": "kijima1", "kijimaii": "kijima2", "powerlaw": "poisson", "nhpp": "poisson"}


def _squeeze(name: str) -> str:
    return re.sub("[-_ ]", "", name.lower())


def _build(node: ast.expr) -> Any:
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {ast.literal_eval(key or ""): _build(value) for key, value in pairs}
    if isinstance(node, ast.Name) and node.id == "inf":
        return math.inf
    if not isinstance(node, ast.Call | ast.Name):
        return ast.literal_eval(node)
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func).removeprefix("rc.")
    cls = {_squeeze(r.cls.__name__): r.cls for r in SCHEMA.values()}.get(_squeeze(name), object)
    if not issubclass(cls, Value | Between):
        raise TypeError(f"{name} is unknown")
    keywords = {str(keyword.arg): _build(keyword.value) for keyword in call.keywords}
    return cls(*map(_build, call.args), **keywords)


def _parse(flag: str, text: str, kind: type, cure: str) -> Any:
    try:
        value = _build(ast.parse(text.strip(), mode="eval").body)
        if not isinstance(value, kind):
            raise TypeError(f"it is no {kind.__name__.lower()}")
    except ModelError:
        raise
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError) as error:
        why = f" ({error})".replace(".__init__()", "") if isinstance(error, TypeError) else ""
        raise ModelError(f"can't read {flag} {text!r:.80}{why}; {cure}") from None
    return value


def parse_model(text: str, has_pm: bool) -> Model:
    names = {_squeeze(name): template for name, template in MODEL_NAMES.items()}
    template = names.get(_ALIASES.get(_squeeze(text), _squeeze(text)))
    if template:
        effect = "KijimaII" if "KijimaII" in template else "KijimaI"
        text = template.format(pm=f", {effect}()" if has_pm else "")
    cure = f"choose {', '.join(MODEL_NAMES)}, or write a model as in 'Renewal(Gamma(shape=2))'"
    return _parse("--model", text, Model, cure)  # type: ignore[no-any-return]


def parse_effect(text: str) -> Effect:
    effect: Effect = _parse("--pm-effect", text, Effect, "write perfect, or as in 'KijimaII(0.3)'")
    return effect


def parse_choice(flag: str, text: str | None) -> Any:
    """Read a number, candidates as in 500,1000, or bounds as in 500:2000. None is free."""
    try:
        if text is None or text == "free":
            return None
        if ":" in text:
            low, high = text.split(":")
            return Between(float(low or 0), float(high or "inf"))
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise ModelError(
            f"can't read {flag} {text!r}; give a number, a list like 2,3,4 or a range like 2:10"
        ) from None


def parse_moment(text: str) -> float | str:
    """Read a number. A date or a duration is left for the verb to read."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


def parse_ahead(text: str) -> Any:
    """Read one moment, or the ends of the periods with commas between them."""
    moments = [parse_moment(part) for part in text.split(",")]
    return moments if len(moments) > 1 else moments[0]


def parse_covariates(texts: list[str] | None) -> dict[str, str] | None:
    pairs = [text.partition("=") for text in texts or ()]
    if not all(equals for _, equals, _ in pairs):
        raise ModelError("write --for as NAME=VALUE, once for each covariate")
    return {name.strip(): value.strip() for name, _, value in pairs} or None
