"""The analyst's appendix: the models, tests and parameters, as they print."""

from collections.abc import Sequence

from repaircore._remedies import Remedy
from repaircore.advice.audit import Audit
from repaircore.advice.result import Advice
from repaircore.report.layout import Block, blocks_of, to_html
from repaircore.report.page.evidence import all_notes
from repaircore.report.page.terms import Terms, printable
from repaircore.report.text.inference import fit_blocks


def _blocks(*results: object) -> list[Block]:
    return [
        x for found in results for x in ([found] if isinstance(found, str) else blocks_of(found))
    ]


def parts(
    advice: Advice,
    checked: Audit,
    terms: Terms,
    remarks: Sequence[str],
) -> dict[str, str]:
    """Give the HTML of each part of the appendix, by its title."""
    best, ends = checked.fit, checked.intervals
    fitted = _blocks(ends) if isinstance(ends, str) or not best else fit_blocks(best, ends)
    hints = []
    if advice.plan and not terms.year:
        usage = Remedy("usage_per_year")
        hints.append(f"For a yearly saving, give what one system runs in a year, with {usage}.")
    found: dict[str, Sequence[Block]] = {
        "Models": [
            'The advice averages over these, each by its probability ("prob") given the log.',
            *remarks,
            *_blocks(advice.comparison),
        ],
        "Parameters of the best model by AIC": fitted,
        "Tests": _blocks(*checked.trends, checked.checks, checked.backtest),
        "The plan": _blocks(advice.plan) if advice.plan else [],
        "All notes, with their remedies": [
            *dict.fromkeys([*advice.log.notes, *all_notes(advice), *advice.actions.notes]),
            *hints,
            f"To repeat this report, pass {Remedy('rng', advice.seed)}.",
        ],
    }
    return {title: printable(to_html(blocks)) for title, blocks in found.items() if blocks}
