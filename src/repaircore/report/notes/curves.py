"""The words of the notes on mean cumulative functions and MTBFs."""

from repaircore._format import figure, plural, timed
from repaircore._results import sentences, words

sentences(
    amounts_left_out="The {of} of {unknown:,} of the {events:count event} isn't known and counts "
    "as 0, so the mean is too low.",
    counts_shared_out="Failures that were only counted are spread evenly over their intervals.",
    curves_differ="The curves differ by more than chance.",
    curves_alike="The curves can't be told apart, though the test can miss curves that cross.",
    curves_not_compared="There is no test of the difference: it needs two or more groups, each "
    "with several systems watched at the same ages.",
    few_systems_to_compare="With only {systems:count system} behind a curve, p is rough.",
    mtbf_without_pm="This is the MTBF of a system that gets no PM, unlike those of the log.",
    mtbf_beyond_log="No system was seen past age {age:time}; from there on, the MTBF rests on "
    "the model alone.",
    mtbf_holds_fixed="The bounds take {keys:list} as known, at the end of its range, so they are "
    "too narrow.",
    mtbf_no_bounds="There are no bounds: the fit has no usable covariance, or a model close to it "
    "explodes.",
    mtbf_one_sided="With no failures there is only a lower bound, which is one-sided. The estimate "
    "is the cautious one that expects one failure by now.",
    mtbf_of_fleet="This is the MTBF over the whole fleet; a system's own depends on its factor.",
)


@words
def ages_unwatched(start: float, end: float, others: int, unit: str | None = None) -> str:
    more = f", nor in {plural(others, 'other range')}" if others else ""
    return (
        f"No system was watched from age {figure(start, 5)} to {timed(end, unit)}{more}; the "
        "mean leaves out what happened then."
    )
