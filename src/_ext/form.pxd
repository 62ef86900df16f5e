# The one form that every model takes, and each update of its state. Between two events
#
#     intensity = sum over terms of  gain * h(speed * age)  -  offset
#
# A model is a choice of what an action does to the ages, and of laws for gain, speed and offset.
# The constants come from repaircore/engine/kernels/codes.py.
#
# A state is a table with a row for each quantity and `n` columns. The simulator has a column for
# each lane and acts where `hit` is set. The likelihood has a column for the value and others for
# its derivatives: every update is linear in the state, so the same code moves both.

from libc.math cimport log

from codes cimport (
    AGE, EXPONENT, GEOMETRIC, MAX_PM_KINDS, MIXTURE, NO_GAIN, OWN, PM, SINCE_PM, TREND, WHOLE,
)
from hazard cimport Baseline, make_baseline
from vmath cimport greater, lesser, pick, v_exp, v_log1p


cdef enum:
    MAX_CODES = PM + MAX_PM_KINDS
    GAIN_TERMS = 4


cdef struct Form:
    int kinds[2]  # the baselines of the first term and of the others
    int terms
    bint rotates  # a repair moves each term's age to the next term, and they share a baseline
    bint hidden  # a repair acts with probability theta[OWN], unseen
    bint speeds  # speed = theta[OWN] ^ failures
    bint frail  # each life has a gamma factor of mean 1 and variance theta[VARIANCE]
    int gain
    int memory  # of the offset: 0 for none
    int depth  # how many of the latest layers of age some effect needs apart
    bint tracks_pm
    int codes
    int reach[MAX_CODES]  # by event code: WHOLE, SINCE_PM, a number of layers, or 0 for no action
    int slot[MAX_CODES]
    bint flipped[MAX_CODES]  # the slot holds 1 - q
    int others, offsets, rows  # the first rows of the other terms' ages and of the offsets


cdef inline Form read_form(object form) except *:
    cdef Form f
    cdef int code
    f.kinds[0], f.kinds[1] = form.kinds
    f.terms, f.rotates, f.hidden = form.terms, form.rotates, form.hidden
    f.speeds, f.gain, f.memory, f.frail = form.speeds, form.gain, form.memory, form.frail
    f.depth, f.tracks_pm, f.codes = form.depth, form.tracks_pm, len(form.actions)
    if f.codes > MAX_CODES:
        raise ValueError("too many kinds of PM")
    for code, (reach, slot, flipped) in enumerate(form.actions):
        f.reach[code], f.slot[code], f.flipped[code] = reach, slot, flipped
    f.others, f.offsets, f.rows = form.row_layout
    return f


cdef inline int term_kind(const Form* f, int term) noexcept nogil:
    return f.kinds[term > 0 and not f.rotates]


cdef inline Baseline term_baseline(const Form* f, const double* theta, int term) noexcept nogil:
    if term and not f.rotates:
        return make_baseline(f.kinds[1], theta[2], theta[3])
    # exp(a + b t + c s) is a gain exp(b T) on a log-linear hazard of slope b + c in s = t - T.
    return make_baseline(f.kinds[0], theta[0], theta[1] + (theta[OWN] if f.gain == TREND else 0))


cdef inline int age_row(const Form* f, int term) noexcept nogil:
    return f.others + term - 1 if term else AGE


cdef inline double retained(const Form* f, const double* theta, int code) noexcept nogil:
    """The q of the action with this code."""
    return 1 - theta[f.slot[code]] if f.flipped[code] else theta[f.slot[code]]


cdef inline void copy_row(double* to, const double* row, const double* hit, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        to[i] = pick(hit[i], row[i], to[i]) if hit else row[i]


cdef inline void restore(
    double* age, int n, const double* hit, int depth, bint tracks_pm,
    int reach, const double* factor, double dq, bint is_pm,
) noexcept nogil:
    """Apply an effect: the age within its reach shrinks by the factor q.

    Row j of `age` is the age less its latest j layers, for j up to `depth`. If `tracks_pm`, as
    many rows follow, with the same as the last PM left them. With `hit`, `factor` has a q for each
    column. Without, it has one, and the two columns are a value and its derivative by a parameter
    on which q depends at the rate `dq`.
    """
    cdef double* at_pm = age + (depth + 1) * n
    cdef const double* anchor = NULL
    cdef double* row
    cdef double source, new, q = factor[0]
    cdef int i, j
    for j in range(min(reach, depth) if reach > 0 else depth + 1):
        row = age + j * n
        if reach > 0 and depth:
            anchor = age + (reach if depth > 1 else 1) * n
        elif tracks_pm and reach == SINCE_PM:
            anchor = at_pm + j * n
        if hit == NULL:
            source = dq * (row[0] - anchor[0] if anchor else row[0])
        if anchor:
            for i in range(n):
                q = factor[i] if hit else q
                new = q * row[i] + (1 - q) * anchor[i]
                row[i] = pick(hit[i], new, row[i]) if hit else new
        else:
            for i in range(n):
                row[i] = pick(hit[i], factor[i], 1) * row[i] if hit else q * row[i]
        if hit == NULL:
            row[1] += source
    for j in range(depth, 0, -1):  # a new layer begins
        copy_row(age + j * n, age + (j - 1) * n, hit, n)
        if tracks_pm:
            copy_row(at_pm + j * n, at_pm + (j - 1) * n, hit, n)
    if tracks_pm and is_pm:
        for j in range(depth + 1):
            copy_row(at_pm + j * n, age + j * n, hit, n)


cdef inline void rotate(const Form* f, double* state, int n, const double* hit) noexcept nogil:
    """Drop the oldest part, just before the first term's age is restored to zero."""
    cdef int term
    for term in range(f.terms - 1, 0, -1):
        copy_row(state + age_row(f, term) * n, state + age_row(f, term - 1) * n, hit, n)


cdef inline void reduce_intensity(
    double* offset, int n, const double* hit, int memory, const double* share, const double* h
) noexcept nogil:
    """Take in a failure at hazard h. Row j of `offset` is the offset with j failures less memory.

    With `hit`, `share` has a rho for each column. Without, it has one, column 0 is the value, and
    the last is its derivative by rho.
    """
    cdef double older, new, source, rho = share[0]
    cdef int i, j, rows = 1 if memory == WHOLE else memory
    cdef const double* before
    for j in range(rows):
        before = offset if memory == WHOLE else offset + (j + 1) * n if j + 1 < rows else NULL
        source = h[0] - before[0] if before else h[0]
        for i in range(n):
            older = before[i] if before else 0
            rho = share[i] if hit else rho
            new = rho * h[i] + (1 - rho) * older
            offset[j * n + i] = pick(hit[i], new, offset[j * n + i]) if hit else new
        if hit == NULL:
            offset[j * n + n - 1] += source


cdef inline bint uses_own(const Form* f) noexcept nogil:
    return f.gain != NO_GAIN or f.speeds or f.hidden or f.memory != 0


cdef inline void gain_terms(
    const Form* f, const double* own, double* terms, int stride
) noexcept nogil:
    """The model's own parameters as its laws use them: a ratio by its log, and others as given."""
    if f.gain == MIXTURE:  # rate (alpha a^N + beta b^N)
        terms[0], terms[stride] = log(own[0] * own[1]), log(own[2])
        terms[2 * stride], terms[3 * stride] = log(own[0] * own[3]), log(own[4])
    else:
        terms[0] = log(own[0]) if f.gain == GEOMETRIC or f.speeds else own[0]


cdef inline double term_at(const double* terms, int stride, int j, int i) noexcept nogil:
    return terms[j * stride + i] if stride > 1 else terms[j]


cdef inline void add_gain(
    const Form* f, const double* terms, int stride, const double* count,
    const double* last_failure, int n, double* log_multiplier,
) noexcept nogil:
    """Add log(gain) to `log_multiplier`, given the failures so far and the time of the last one.

    `terms` are from `gain_terms`: for all columns if `stride` is 1, and else for each.
    """
    cdef double up, down
    cdef int i
    if f.gain == GEOMETRIC or f.gain == EXPONENT:
        for i in range(n):
            log_multiplier[i] += term_at(terms, stride, 0, i) * count[i]
    elif f.gain == TREND:
        for i in range(n):
            log_multiplier[i] += term_at(terms, stride, 0, i) * last_failure[i]
    elif f.gain == MIXTURE:
        for i in range(n):
            up = term_at(terms, stride, 0, i) + term_at(terms, stride, 1, i) * count[i]
            down = term_at(terms, stride, 2, i) + term_at(terms, stride, 3, i) * count[i]
            up, down = greater(up, down), lesser(up, down)
            log_multiplier[i] += up + v_log1p(v_exp(down - up))
