# One block of rows of the likelihood, for a model whose state the log reveals.

cdef enum:
    LEAST_LOG_SPEED = -650


cdef struct Lives:  # for a frailty
    Py_ssize_t count, next
    int in_block  # how many whole lives the block holds, from the next on
    const int64_t* bounds  # each one's first row, and the end
    const int64_t* of_row
    const double* sign  # -1 for one that is taken off log L
    const double* failures
    const double* exceeding  # how many, with their signs, have more than 0, 1, 2... failures
    Py_ssize_t most
    double* lost  # scratch space


cdef struct Entries:  # the nonzero values of the covariates, row after row
    const int64_t* first  # of each row, and the end. NULL if there are too few covariates to gain
    const int64_t* row
    const int64_t* covariate
    const double* value


cdef struct Sweep:
    Form form
    Py_ssize_t size
    int slots, covariates
    const double* gap
    const int32_t* action
    const double* begin
    const double* z
    Entries entries
    const double* watched  # the weight of the row's integral: 0 if it only moves the state
    const double* failed  # how many failures it adds
    const double* grouped  # 1 if those came at unknown times within it. NULL if none did
    double constant
    uint8_t* wanted  # by slot: whether its derivative is needed
    bint values_only
    double* trace

    # log L = log_rates - area, and its gradient is gained - lost. The halves are kept apart
    # because a factor on the intensity can then be profiled out.
    double failures, log_rates, area
    double* gained
    double* lost

    Baseline baselines[2]
    double gain_terms[GAIN_TERMS]
    double q[MAX_CODES]
    int walks  # one walk over the ages for each wanted slot of an effect, and at least one
    int walk_slot[MAX_CODES]
    bint keeps_history
    double* state
    double* duals  # a state of two columns for each walk
    double* offsets  # a state of four columns: the value, by the baseline's two, by rho
    double* ages
    double* age_slopes
    Stretches* terms
    double* beliefs
    Py_ssize_t n_beliefs
    Lives lives


cdef inline double* product(double* out, const double* a, const double* b, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = pick(a[i], a[i] * b[i], 0)
    return out


cdef void begin_sweep(Sweep* w, const double* theta) noexcept nogil:
    cdef Form* f = &w.form
    cdef int code, walk
    w.log_rates, w.area, w.lives.in_block = w.constant, 0, 0
    memset(w.gained, 0, w.slots * sizeof(double))
    memset(w.lost, 0, w.slots * sizeof(double))
    gain_terms(&w.form, theta + OWN, w.gain_terms, 1)
    w.baselines[0] = term_baseline(f, theta, 0)
    if f.terms > 1:
        w.baselines[1] = term_baseline(f, theta, 1)
    w.keeps_history = f.gain or f.speeds or f.terms > 1
    w.walks, w.walk_slot[0] = 0, -1
    for code in range(f.codes):
        w.q[code] = retained(f, theta, code)
        if f.reach[code] and w.wanted[f.slot[code]]:
            for walk in range(w.walks):
                if w.walk_slot[walk] == f.slot[code]:
                    break
            else:
                w.walk_slot[w.walks] = f.slot[code]
                w.walks += 1


cdef inline void walk_ages(
    Sweep* w, int walk, double* state, int depth, bint tracks_pm, Py_ssize_t first, int n
) noexcept nogil:
    """Find the virtual age at the start of each row, and its derivative by one slot."""
    cdef Form* f = &w.form
    cdef double* age = w.ages
    cdef double* slope = w.age_slopes + walk * BLOCK
    cdef const double* gap = w.gap + first
    cdef const double* begin = w.begin + first
    cdef const int32_t* action = w.action + first
    cdef double q[MAX_CODES]
    cdef double dq[MAX_CODES]
    cdef int i, j, code, reach
    for code in range(f.codes):
        q[code] = w.q[code] if f.reach[code] else 1
        dq[code] = 0 if f.slot[code] != w.walk_slot[walk] else -1 if f.flipped[code] else 1
    for i in range(n):
        if unlikely(begin[i] >= 0):
            for j in range(2 * (depth + 1) * (1 + tracks_pm)):
                state[j] = 0
            state[0] = begin[i]
        age[i], slope[i] = state[0], state[1]
        state[0] += gap[i]
        code = action[i]
        reach = f.reach[code] if depth or tracks_pm else WHOLE  # then no action is a q of 1
        if reach:
            restore(state, 2, NULL, depth, tracks_pm, reach, &q[code], dq[code], code >= PM)


cdef void walk_all_ages(Sweep* w, Py_ssize_t first, int n) noexcept nogil:
    cdef double* state
    cdef double near[4]  # with a constant depth, this state lives in registers
    cdef int walk
    for walk in range(max(w.walks, 1)):
        state = w.duals + 2 * w.form.rows * walk
        if w.form.depth > 1 or w.form.tracks_pm:
            walk_ages(w, walk, state, w.form.depth, w.form.tracks_pm, first, n)
            continue
        near[0], near[1], near[2], near[3] = state[0], state[1], state[2], state[3]
        if w.form.depth:
            walk_ages(w, walk, near, 1, False, first, n)
        else:
            walk_ages(w, walk, near, 0, False, first, n)
        state[0], state[1], state[2], state[3] = near[0], near[1], near[2], near[3]


cdef void walk_history(
    Sweep* w, Py_ssize_t first, int n, double* count, double* last_failure
) noexcept nogil:
    """Keep the counters, and find the ages of the terms after the first."""
    cdef Form* f = &w.form
    cdef double* state = w.state
    cdef double gap
    cdef int i, term, code
    for i in range(n):
        if w.begin[first + i] >= 0:
            state[COUNT] = state[PMS] = 0
            state[CLOCK] = state[SINCE] = w.begin[first + i]
            for term in range(1, f.terms):
                state[age_row(f, term)] = state[CLOCK]
        count[i], last_failure[i] = state[COUNT], state[CLOCK] - state[SINCE]
        gap, code = w.gap[first + i], w.action[first + i]
        state[CLOCK] += gap
        state[SINCE] = 0 if f.reach[code] else state[SINCE] + gap
        state[COUNT] += code == FAILURE
        state[PMS] += code >= PM
        for term in range(1, f.terms):
            w.ages[term * BLOCK + i] = state[age_row(f, term)]
            state[age_row(f, term)] += gap
        if f.rotates and code == FAILURE:
            state[AGE] = w.ages[i] + gap
            rotate(f, state, 1, NULL)


cdef void copy_state(Sweep* w, double* out) noexcept nogil:
    cdef int row
    for row in range(w.form.rows):
        if row >= w.form.offsets:
            out[row] = w.offsets[4 * (row - w.form.offsets)]
        elif AGE <= row < w.form.others:
            out[row] = w.duals[2 * (row - AGE)]
        else:
            out[row] = w.state[row]


cdef void subtract_offsets(
    Sweep* w, double rho, Py_ssize_t first, int n, double* log_rate_own, double* area_own
) noexcept nogil:
    """Take the offset from each stretch and its derivatives, and find those by rho."""
    cdef Stretches* s = w.terms
    cdef double* offset = w.offsets
    cdef double h[4]
    cdef double gap, rate
    cdef int i
    for i in range(n):
        if w.begin[first + i] >= 0:
            memset(offset, 0, 4 * (w.form.rows - w.form.offsets) * sizeof(double))
        gap, h[0], h[3] = w.gap[first + i], s.h_end[i], 0
        h[1], h[2] = h[0] * s.log_h_0[i], h[0] * s.log_h_1[i]
        rate = h[0] - offset[0]
        s.area[i] -= offset[0] * gap
        if offset[0] != 0:
            s.log_h[i] = log(rate)
            # No baseline dips between two ages, so the ends tell if the intensity went negative.
            if gap > 0 and lesser(h[0], s.h_start[i]) < offset[0] * (1 - 1e-12):
                s.log_h[i], s.area[i] = NAN, INFINITY
        s.area_0[i] -= offset[1] * gap
        s.area_1[i] -= offset[2] * gap
        s.log_h_0[i], s.log_h_1[i] = (h[1] - offset[1]) / rate, (h[2] - offset[2]) / rate
        log_rate_own[i], area_own[i] = -offset[3] / rate, -offset[3] * gap
        if w.action[first + i] == FAILURE:
            reduce_intensity(offset, 4, NULL, w.form.memory, &rho, h)


cdef void rescale(
    Sweep* w, double k, const double* log_multiplier, Py_ssize_t first, int n,
    double* log_rate_own, double* area_own,
) noexcept nogil:
    """Likewise for the law RESCALED, whose integral is (c A)^k after the trend's own, A."""
    cdef Stretches* s = w.terms
    cdef double* since = w.offsets  # A and its two derivatives; then (c A)^k and its three
    cdef double log_c = lgamma(1 + 1 / k), drift = -digamma(1 + 1 / k) / k, log_k = log(k)
    cdef double log_a, total, by_0, by_1
    cdef int i
    for i in range(n):
        if w.begin[first + i] >= 0:
            memset(since, 0, 7 * sizeof(double))
        if w.gap[first + i] > 0:
            since[0] += s.area[i]
            since[1] += s.area_0[i]
            since[2] += s.area_1[i]
        log_a = v_log(greater(since[0], 1e-300)) + log_c
        by_0, by_1 = since[1] / greater(since[0], 1e-300), since[2] / greater(since[0], 1e-300)
        total = v_exp(k * log_a + log_multiplier[i]) if since[0] > 0 else 0.0
        s.log_h[i] += log_multiplier[i] + log_k + log_c + (k - 1) * log_a
        s.log_h_0[i] += (k - 1) * by_0
        s.log_h_1[i] += (k - 1) * by_1
        log_rate_own[i] = 1 / k + log_a + drift
        s.area[i], since[3] = total - since[3], total
        s.area_0[i], since[4] = k * total * by_0 - since[4], k * total * by_0
        s.area_1[i], since[5] = k * total * by_1 - since[5], k * total * by_1
        area_own[i], since[6] = total * (log_a + drift) - since[6], total * (log_a + drift)
        if w.action[first + i] == FAILURE:
            memset(since, 0, 7 * sizeof(double))


cdef void count_groups(Stretches* s, const double* grouped, int n) noexcept nogil:
    """A failure at an unknown time has the row's integral in place of its intensity."""
    cdef int i
    for i in range(n):
        if grouped[i]:
            s.log_h[i] = log(s.area[i])
            s.log_h_0[i], s.log_h_1[i] = s.area_0[i] / s.area[i], s.area_1[i] / s.area[i]


cdef inline void add_gain_slope(
    Sweep* w, int slot, double factor, const double* slope, const double* failed,
    const double* area, int n,
) noexcept nogil:
    """Add the derivative by a slot that moves each row's log intensity by factor * slope."""
    w.gained[slot] += factor * v_dot(failed, slope, n)
    w.lost[slot] += factor * v_dot(slope, area, n)


cdef void add_gain_slopes(
    Sweep* w, const double* own, const double* count, const double* last_failure,
    const double* failed, const double* area, int n,
) noexcept nogil:
    cdef double log_gain[BLOCK]
    cdef double part[BLOCK]
    cdef double log_base, log_rate
    cdef int i, j
    if w.form.gain == GEOMETRIC or w.form.gain == EXPONENT:
        add_gain_slope(w, OWN, 1 if w.form.gain == EXPONENT else 1 / own[0], count, failed, area, n)
    elif w.form.gain == TREND:
        add_gain_slope(w, OWN, 1, last_failure, failed, area, n)
    elif w.form.gain == MIXTURE:
        for i in range(n):
            log_gain[i], part[i] = 0, 1
        add_gain_slope(w, OWN, 1 / own[0], part, failed, area, n)
        add_gain(&w.form, w.gain_terms, 1, count, last_failure, n, log_gain)
        for j in range(1, 4, 2):  # alpha and a, then beta and b
            log_base, log_rate = log(own[j + 1]), log(own[0])
            for i in range(n):
                part[i] = v_exp(lesser(log_rate + log_base * count[i] - log_gain[i], 700))
            add_gain_slope(w, OWN + j, 1, part, failed, area, n)
            product(part, part, count, n)
            add_gain_slope(w, OWN + j + 1, own[j] / own[j + 1], part, failed, area, n)


cdef inline void add_covariates(
    Sweep* w, const double* coefficients, Py_ssize_t first, int n, double* log_multiplier
) noexcept nogil:
    cdef Entries* e = &w.entries
    cdef int64_t k
    cdef int i, j
    if e.first:
        for k in range(e.first[first], e.first[first + n]):
            log_multiplier[e.row[k] - first] += coefficients[e.covariate[k]] * e.value[k]
        return
    for j in range(w.covariates):
        for i in range(n):
            log_multiplier[i] += coefficients[j] * w.z[j * w.size + first + i]


cdef inline void add_covariate_slopes(
    Sweep* w, Py_ssize_t first, int n, const double* failed, const double* spent
) noexcept nogil:
    cdef Entries* e = &w.entries
    cdef double values[BLOCK]
    cdef int i, j, padded = whole_vectors(n), slot = w.slots - w.covariates
    cdef int64_t k
    if e.first:
        for k in range(e.first[first], e.first[first + n]):
            w.gained[slot + e.covariate[k]] += failed[e.row[k] - first] * e.value[k]
            w.lost[slot + e.covariate[k]] += spent[e.row[k] - first] * e.value[k]
        return
    for j in range(w.covariates):
        for i in range(padded):
            values[i] = w.z[j * w.size + first + i] if i < n else 0
        add_gain_slope(w, slot + j, 1, values, failed, spent, padded)


cdef void sweep_block(Sweep* w, const double* theta, Py_ssize_t first, int n) noexcept nogil:
    cdef Form* f = &w.form
    cdef Stretches* s = w.terms
    cdef int padded = whole_vectors(n), i, j, term, slot
    cdef double* log_rate = s.log_h
    cdef double* area = s.area
    cdef const double* share
    cdef double* slope
    cdef double* ages
    cdef double log_speed = log(theta[OWN]) if f.speeds else 0, x, gained, lost
    cdef double span[BLOCK]
    cdef double failed[BLOCK]
    cdef double weight[BLOCK]  # of the row's integral in the gradient
    cdef double spent[BLOCK]  # that integral, weighted
    cdef double own[2][BLOCK]  # the derivatives of the log rate and the integral by theta[OWN]
    cdef double log_multiplier[BLOCK]
    cdef double count[BLOCK]
    cdef double last_failure[BLOCK]
    cdef double sums[2][BLOCK]
    cdef double work[2][BLOCK]

    for i in range(n):
        span[i], log_multiplier[i] = w.gap[first + i], 0
        failed[i], x = w.failed[first + i], w.watched[first + i]
        weight[i] = x if span[i] > 0 else 0.0
    walk_all_ages(w, first, n)
    if w.keeps_history:
        walk_history(w, first, n, count, last_failure)
    for i in range(n, padded):  # empty rows fill the last vector
        span[i] = failed[i] = weight[i] = log_multiplier[i] = count[i] = last_failure[i] = 0
        for term in range(f.terms):
            w.ages[term * BLOCK + i] = 1
    add_covariates(w, theta + w.slots - w.covariates, first, n, log_multiplier)
    add_gain(f, w.gain_terms, 1, count, last_failure, padded, log_multiplier)
    if f.speeds:  # in the faster clock the hazard is divided by the speed
        for i in range(padded):
            x = v_exp(log_speed * count[i])
            w.ages[i], span[i] = x * w.ages[i], x * span[i]
            log_multiplier[i] -= log_speed * count[i]

    share = log_multiplier
    if f.gain == RESCALED:  # the multiplier comes after the law
        memset(work[0], 0, padded * sizeof(double))
        share = work[0]
    for term in range(f.terms):
        ages = w.ages + term * BLOCK
        if w.values_only and not (f.memory or f.gain == RESCALED or w.grouped):
            fill(w.baselines[term > 0], ages, span, share, padded, s + term, False)
        else:
            fill(w.baselines[term > 0], ages, span, share, padded, s + term, True)
    if f.terms > 1:
        log_rate, area = sums[0], sums[1]
        for i in range(padded):
            log_rate[i], area[i] = s.log_h[i], s.area[i]
        for term in range(1, f.terms):
            for i in range(padded):
                x = greater(log_rate[i], s[term].log_h[i])
                log_rate[i], work[0][i] = x, lesser(log_rate[i], s[term].log_h[i]) - x
                area[i] += s[term].area[i]
            v_exp_array(work[0], padded, False)
            for i in range(padded):
                work[0][i] += 1
            v_log_array(work[0], padded, False)
            for i in range(padded):
                log_rate[i] += work[0][i]
    if f.speeds:
        for i in range(padded):
            x = log_speed * count[i]  # a clock that underflows would make each failure certain
            log_rate[i] = -INFINITY if x < LEAST_LOG_SPEED else log_rate[i] + x

    if f.memory:
        subtract_offsets(w, theta[OWN], first, n, own[0], own[1])
    elif f.gain == RESCALED:
        rescale(w, theta[OWN], log_multiplier, first, n, own[0], own[1])
    if w.trace:
        for i in range(n):
            w.trace[first + i] = log_rate[i]
            w.trace[w.size + first + i] = w.ages[i] + span[i]
            w.trace[2 * w.size + first + i] = area[i] if span[i] > 0 else 0.0
    if w.grouped:
        count_groups(s, w.grouped + first, n)
    w.log_rates += v_dot(failed, log_rate, padded)
    if w.lives.in_block:
        weigh_lives(w, theta[VARIANCE], first, n, area, weight)
    else:
        w.area += v_dot(weight, area, padded)
    if w.values_only:
        return

    if f.memory or f.gain == RESCALED:
        w.gained[OWN] += v_dot(failed, own[0], n)
        w.lost[OWN] += v_dot(weight, own[1], n)
    for term in range(f.terms):
        share = failed
        if f.terms > 1:
            for i in range(padded):
                work[0][i] = s[term].log_h[i] - log_rate[i]
            v_exp_array(work[0], padded, False)
            share = product(work[0], failed, work[0], padded)
        slot = 2 if term and not f.rotates else 0
        if w.wanted[slot]:
            w.gained[slot] += v_dot(share, s[term].log_h_0, padded)
            w.lost[slot] += v_dot(weight, s[term].area_0, padded)
        gained = v_dot(share, s[term].log_h_1, padded)
        lost = v_dot(weight, s[term].area_1, padded)
        w.gained[slot + 1] += gained
        w.lost[slot + 1] += lost
        if f.gain == TREND:  # b is part of the baseline's slope too
            w.gained[OWN] += gained
            w.lost[OWN] += lost
    for j in range(w.walks):
        slope = w.age_slopes + j * BLOCK
        for i in range(padded):
            work[0][i] = pick(failed[i], failed[i] * s.slope[i], 0)
            work[1][i] = pick(weight[i], weight[i] * (s.h_end[i] - s.h_start[i]), 0)
        w.gained[w.walk_slot[j]] += v_dot(slope, work[0], n)
        w.lost[w.walk_slot[j]] += v_dot(slope, work[1], n)
    if f.speeds:
        for i in range(padded):
            x = w.ages[i] + span[i]
            work[0][i] = count[i] * s.slope[i] * x
            work[1][i] = s.h_end[i] * x - pick(w.ages[i], s.h_start[i] * w.ages[i], 0) - area[i]
        w.gained[OWN] += v_dot(failed, work[0], padded) / theta[OWN]
        w.lost[OWN] += v_dot(weight, product(work[1], count, work[1], padded), padded) / theta[OWN]
    if f.gain or w.covariates:
        product(spent, weight, area, padded)
    add_gain_slopes(w, theta + OWN, count, last_failure, failed, spent, padded)
    add_covariate_slopes(w, first, n, failed, spent)
