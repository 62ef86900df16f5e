"""The HTML report: one page with nothing outside it, which says first what to do."""

import os
from collections.abc import Sequence
from importlib import resources
from typing import Any

from repaircore._files import atomic_write, check_writable
from repaircore.advice.audit import Audit, audit
from repaircore.advice.result import Advice, as_page
from repaircore.engine.kernels.config import version
from repaircore.report.page import alarms, appendix, evidence, fleet, level, money, summary
from repaircore.report.page.terms import Terms, printable, terms_for
from repaircore.report.page.wording import worded


def render(
    advice: Advice,
    checked: Audit,
    terms: Terms,
    title: str | None,
    remarks: Sequence[str] = (),
) -> str:
    """Write the page. `remarks` join its appendix."""
    import jinja2  # slow to import

    folder = resources.files(__name__)
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    page = templates.get_template("page.html").render(
        title=title or "Maintenance report",
        summary=summary.first_screen(advice, checked, terms),
        due=fleet.units_due(advice, terms),
        alarms=alarms.worsening_units(advice, terms),
        outlook=money.outlook(advice, terms),
        seasons=worded(advice.findings, terms, "season"),
        level=level.over_time(advice, terms),
        curve=money.curve(advice, terms),
        worst=fleet.worst_units(advice, terms),
        modes=fleet.failure_modes(advice, terms),
        backtest=evidence.past_forecasts(advice, checked, terms),
        assumed=evidence.assumptions(advice, terms),
        appendix=appendix.parts(advice, checked, terms, remarks),
        version=version(),
    )
    return page.encode(errors="replace").decode()


@as_page.register
def _page(
    advice: Advice,
    path: str | os.PathLike[str] | None,
    *,
    title: str | None,
    workers: int | None,
    **options: Any,
) -> str | None:
    terms = terms_for(advice.log, **options)
    if path is not None:
        check_writable(path)
    page = render(advice, audit(advice.log, advice.comparison, advice.seed, workers), terms, title)
    if path is None:
        return page
    with atomic_write(path) as file:
        file.write(page)
    return None
