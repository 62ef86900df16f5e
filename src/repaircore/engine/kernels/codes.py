"""The constants that Python and the kernels share. The build writes them into codes.pxd.

src/_ext/form.pxd explains the form of a model. The codes of events are in data/events.py.
"""

# Baselines. From LOGNORMAL on, H has no inverse.
EXPONENTIAL, WEIBULL, LOGLINEAR, LOGNORMAL, GAMMA = range(5)
# Laws of the gain. RESCALED is the hazard of a Weibull of mean 1, at the term's own integral since
# the last failure.
NO_GAIN, GEOMETRIC, EXPONENT, MIXTURE, TREND, RESCALED = range(6)
# The reach of an action or an offset, if no number of layers: all the past, or since the last PM.
WHOLE, SINCE_PM = -1, -2
# Slots of the parameter vector: two baselines, the model's own five, two constants, the frailty's
# variance, then one for each effect and one for each covariate.
OWN, ZERO, ONE, VARIANCE, EFFECTS = 4, 9, 10, 11, 12
MAX_PM_KINDS = 64
# Rows of a state: age, failures and PMs since new; time since any action; the first virtual age.
CLOCK, COUNT, SINCE, PMS, AGE = range(5)
# Scales along which a parameter climbs.
LINEAR, LOGARITHMIC, FRACTION = range(3)

# When a rule acts.
NO_RULE, PERIODIC, TIMES, AFTER_ACTION, AT_FAILURE, AT_AGE, AT_INTENSITY, AT_AREA, BY_TABLE = range(
    9
)
# The second number of a table's state.
NO_SECOND, BY_PM_AGE, BY_COUNT, BY_TIME_LEFT = range(4)
# Columns of a path's start. In a frail form, the first life's gamma factor has the shape and rate
# given here. From STATE on come the rows of the system's state.
BEGIN, HORIZON, LOG_MULTIPLIER, FACTOR_SHAPE, FACTOR_RATE, STATE = range(6)
# Columns of a rule's start. First a table's own state; under AT_FAILURE its second number is the
# failures so far. Then the time of the first action, or NaN to leave that to the rule, and the time
# by which the first life ends. Then the actions so far, or else the share of the rule's times.
RULE_AGE, RULE_SECOND, RULE_SINCE, FIRST_DUE, DEADLINE = range(5)
FIRST_TURN, LAST_TURN, RULE_COLUMNS = range(5, 8)
# When a path's totals are added up. An event is an action or a failure.
NO_MARKS, MARK_TIMES, MARK_ACTIONS, MARK_FAILURES, MARK_EVENTS, MARK_REPLACEMENTS = range(6)
# Those totals: time, failures, integrated intensity, PMs, time under repair; and how many they are.
SUM_TIME, SUM_FAILURES, SUM_EXPOSURE, SUM_PMS, SUM_DOWN, SUMS = range(6)
# A ledger has more: the discount factor, replacements, and failures that end in one.
SUM_WEIGHT, SUM_REPLACEMENTS, SUM_FATAL, LEDGER_SUMS = range(5, 9)
PART_SUMS = 3  # more for each part of a machine: its failures, exposure and fatal failures
BATCHES = 128  # by default. Path p adds to batch p mod their number
# How a run of paths ends.
DONE, TOO_MANY_FAILURES, TOO_MANY_ACTIONS = range(3)

# The layout of the tables of splines.py. An order is a number of coefficients, and each octave has
# 2^bits cells or panels. The panels of a gamma's shape run from 1/32 to 512.
SPLINE_ORDER, SPLINE_BITS, SPLINE_OCTAVES = 8, 4, 9
SPLINE_CELLS = 2 * (SPLINE_OCTAVES << SPLINE_BITS) + 2
SHAPE_ORDER, SHAPE_BITS, SHAPE_OCTAVES_BELOW = 12, 2, 5
SHAPE_PANELS = (SHAPE_OCTAVES_BELOW + 9) << SHAPE_BITS
