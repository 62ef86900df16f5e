"""The printed form of a posterior."""

import numpy as np

from repaircore._format import plural
from repaircore._remedies import Remedy
from repaircore.inference.bayes.posterior import Posterior
from repaircore.report.layout import Block, Table, blocks_of, note_blocks, ranged


@blocks_of.register
def _posterior(found: Posterior) -> list[Block]:
    ends, log = found.confint(), found.log
    rows = [(key, *ranged(float(np.median(x)), *ends[key])) for key, x in found.params.items()]
    data = f"{plural(log.n_failures, 'failure')} of {plural(log.n_systems, 'system')}"
    return [
        repr(found.spec),
        f"Posterior given {data}:",
        Table(("parameter", "median", "2.5%", "97.5%"), rows),
        f"log evidence {found.log_evidence:,.2f}, {plural(found.samples, 'draw')}, effective "
        f"sample size {found.ess:,.0f}, {Remedy('rng', found.seed)}",
        *note_blocks(found.notes),
    ]
