"""The words of the notes on posteriors."""

from repaircore._format import plural
from repaircore._remedies import Remedy
from repaircore._results import sentences, words

sentences(
    posterior_unsettled="The posterior has not converged: its draws are worth {ess:.0f} "
    "independent ones, not {samples}, so its ranges and evidence may be off. Fix or bound a "
    "parameter, give a narrower prior, or choose a simpler model.",
    negative_draws="Draws whose intensity could go negative can't be simulated, and are left out: "
    "{share:.1%} of the probability.",
    prior_alone="The log has no such PM, so {key} comes from the prior alone. If you know the "
    "effect, give it as a number.",
    far_covariate="The values of {name} are so far from 0 that its factor overflows for some "
    "draws, which cuts the posterior short. Subtract a typical value from {name}.",
    no_posterior="{model} has no posterior, so it is left out of the average: {reason}.",
)


@words
def mostly_prior(failures: int) -> str:
    return (
        f"With {plural(failures, 'failure')} to go on, these values owe much to the prior. If you "
        f"know more, or have a similar fleet's fit, pass it as {Remedy('prior')}."
    )
