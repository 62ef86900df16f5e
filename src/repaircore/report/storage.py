"""`save` and `load`: models, plans and what was fitted, as versioned JSON."""

import json
import os
from pathlib import Path
from typing import Any

from repaircore._files import atomic_write
from repaircore.data.log import EventLog
from repaircore.errors import DataError, ModelError
from repaircore.inference.bayes.posterior import Posterior
from repaircore.inference.comparison import Comparison
from repaircore.inference.fitting.fit import Fit
from repaircore.inference.fitting.resampling import Bootstrap
from repaircore.models.base import Model
from repaircore.planning.plans import Plan
from repaircore.report.codec import Record, Schema, decode, encode
from repaircore.report.schema import FORMATS

FORMAT, VERSION = "repaircore", max(FORMATS)
Content = Model | Fit | Posterior | Comparison | Bootstrap | Plan


def _with_log(schema: Schema, log: EventLog) -> Schema:
    """Give the schema in which a log has no fields, and stands for this one."""
    return {**schema, "EventLog": Record(EventLog, lambda: log)}


def _encoded(obj: Content) -> dict[str, Any]:
    """Encode a result. The one log that a comparison's parts share is written beside it."""
    schema = FORMATS[VERSION]
    if not (isinstance(obj, Comparison) and (obj.fits or obj.posteriors)):
        return {"content": encode(obj, schema, "content")}
    log = obj.fits[0].log if obj.fits else next(iter(obj.posteriors.values())).log
    content = encode(obj, _with_log(schema, log), "content")
    return {"log": encode(log, schema, "log"), "content": content}


def _decoded(document: dict[str, Any]) -> Any:
    schema: Schema = FORMATS[document["version"]]
    if "log" in document:
        schema = _with_log(schema, decode(document["log"], EventLog, schema, "log"))
    return decode(document.get("content"), Content, schema, "content")


def save(obj: Content, path: str | os.PathLike[str]) -> None:
    """Write a result to a JSON file, which is only ever replaced whole.

    Parameters
    ----------
    obj
        A model or a plan; or a fit, posterior, comparison or bootstrap, which keeps its log.
    path
        The file to write.

    Examples
    --------
    >>> rc.save(rc.Poisson(rc.Weibull(100, 2)), "model.json")
    """
    if not isinstance(obj, Content):
        raise ModelError(
            f"can't save a {type(obj).__name__}: save takes a model, a Fit or a Plan, or the "
            "result of posterior, compare or bootstrap. Other results have to_dict(), and a log "
            "has to_csv()"
        )
    try:
        document = {"format": FORMAT, "version": VERSION} | _encoded(obj)
        _decoded(document)
    except DataError as error:
        raise ModelError(f"can't save what load would refuse: {error}. Try pickle") from None
    with atomic_write(path) as file:
        file.write(json.dumps(document, allow_nan=False) + "\n")


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. The file is data alone: nothing in it is run.

    Parameters
    ----------
    path
        The file to read.

    Returns
    -------
    object
        Of the class that was saved.

    Examples
    --------
    >>> rc.save(rc.Poisson(rc.Weibull(100, 2)), "model.json")
    >>> rc.load("model.json").params
    {'scale': 100.0, 'shape': 2.0}
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"can't read {path}: {error.strerror}; check the path") from None
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} isn't whole JSON: save it again, or use rc.read_log if it is a log"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} wasn't written by repaircore's save: give a file that was")
    version = document.get("version")
    if version not in list(FORMATS):
        raise DataError(
            f"{path} has format version {version!r}, and this repaircore reads up to version "
            f"{VERSION}: upgrade repaircore"
        )
    try:
        return _decoded(document)
    except (DataError, RecursionError) as error:
        raise DataError(
            f"{path} is damaged, or from a later release ({error!s:.300}): save it again, or "
            "upgrade repaircore"
        ) from None
