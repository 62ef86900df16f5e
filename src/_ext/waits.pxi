# What can be asked of the lanes' present state: the intensity and its integral over a wait, and
# the wait that brings either to a level.

cdef inline const double* hazard_age(Run* r, Lanes* b, int term, double* room) noexcept nogil:
    """A term's age times the speed, which is where its baseline is read."""
    cdef const double* age = row(b, age_row(&r.form, term))
    cdef int i
    if not r.form.speeds:
        return age
    for i in range(width(b)):
        room[i] = b.speed[i] * age[i]
    return room


cdef void look_ahead(Run* r, Lanes* b, const double* wait) noexcept nogil:
    """The intensity after `wait` without an event, its slope, and its integral until then."""
    cdef Stretches s
    cdef double room[LANES]
    cdef double span[LANES]
    cdef double* part
    cdef const double* offset = row(b, r.form.offsets)
    cdef double h
    cdef int i, term, n = width(b)
    if r.n_parts:
        look_ahead_of_parts(r, b, wait)
        return
    for i in range(n):
        b.area[i] = b.rate[i] = b.rate_slope[i] = 0
        span[i] = b.speed[i] * wait[i]
    for term in range(r.form.terms):
        fill_lanes(
            term_kind(&r.form, term), &b.baselines[term > 0], hazard_age(r, b, term, room), span,
            b.log_multiplier, n, b.used, &s,
        )
        part = areas(r, b, term)
        for i in range(n):
            h = b.speed[i] * s.h_end[i]
            part[i] = s.area[i]
            b.area[i] += s.area[i]
            b.rate[i] += h
            b.rate_slope[i] += b.speed[i] * h * s.slope[i]
    if r.form.memory:
        for i in range(n):
            b.area[i] -= offset[i] * wait[i]
            b.rate[i] -= offset[i]


cdef inline void finish_logs(Lanes* b, const Reduced* parts, Vector* logs) noexcept nogil:
    cdef int group
    for group in range(b.groups):
        v_finish_logs(logs + 4 * group, parts + 4 * group, 4)


cdef void usual_totals(Lanes* b, Baselines* h, const double* age, double* total) noexcept nogil:
    """A Weibull's multiplied H at each age, or NaN where that comes near over- or underflow."""
    cdef Reduced parts[VECTORS]
    cdef Vector logs[VECTORS]
    cdef Vector x[4]
    cdef Vector power
    cdef Words extreme
    cdef int group, j, i, k
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        parts[k] = v_reduce_log(v_load(age + i) * v_load(h.inverse0 + i))
    finish_logs(b, parts, logs)
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        power = v_load(h.p1 + i) * logs[k] + v_load(b.log_multiplier + i)
        extreme = v_not_less(v_greater(v_abs(power), v_abs(logs[k])), v_splat(700))
        parts[k] = v_reduce_exp(v_nan_where(extreme, power))
    for group in range(b.groups):
        v_finish_exps(x, parts + 4 * group, 4)
        for j in range(4):
            i = lane_of(group, j)
            v_store(total + i, v_keep(is_set(age + i), x[j]))


cdef double careful_span(Lanes* b, Baselines* each, int i, double age, double area) noexcept nogil:
    """`invert_weibull` for one lane, over the whole range of doubles. It also mends `total`."""
    cdef Baseline h = baseline_at(WEIBULL, each, i)
    cdef double total = v_exp(h.p1 * v_log(age * h.inverse0) + b.log_multiplier[i])
    b.total[i] = total
    if area < total:
        return weibull_short_span(h, age, area / total)
    return h.p0 * v_exp((v_log(total + area) - b.log_multiplier[i]) * h.inverse1) - age


cdef inline void invert_weibull(
    Lanes* b, Baselines* h, const double* age, const double* area, double* span
) noexcept nogil:
    """The span over which H grows by `area` from `total`."""
    cdef Reduced parts[VECTORS]
    cdef Vector logs[VECTORS]
    cdef Vector x[4]
    cdef Vector power, cancels
    cdef Words unsound, rare = v_mask(False)
    cdef int group, j, i, k
    for k in range(4 * b.groups):  # a draw is at least 1e-290, so the sum is no subnormal
        i = k * V_WIDTH
        parts[k] = v_reduce_log(v_load(b.total + i) + v_load(area + i))
    finish_logs(b, parts, logs)
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        power = (logs[k] - v_load(b.log_multiplier + i)) * v_load(h.inverse1 + i)
        cancels = 1e-5 * v_load(h.p1 + i) * v_load(b.total + i)
        unsound = v_not_less(cancels, v_load(area + i)) | v_not_less(v_abs(power), v_splat(700))
        rare |= unsound
        parts[k] = v_reduce_exp(v_nan_where(unsound, power))
    for group in range(b.groups):
        v_finish_exps(x, parts + 4 * group, 4)
        for j in range(4):
            i = lane_of(group, j)
            v_store(span + i, v_load(h.p0 + i) * x[j] - v_load(age + i))
    if v_lanes(rare):
        for i in range(b.used):
            if span[i] != span[i]:
                span[i] = careful_span(b, h, i, age[i], area[i])


cdef void invert(Run* r, Lanes* b, int term, const double* area, double* wait) noexcept nogil:
    """The wait over which one term's intensity adds up to `area`, with no search."""
    cdef Baselines* h = &b.baselines[term > 0]
    cdef double room[LANES]
    cdef const double* age = hazard_age(r, b, term, room)
    cdef int i, kind = term_kind(&r.form, term)
    if kind == WEIBULL:
        if r.effects != SCALED:
            usual_totals(b, h, age, b.total)
        invert_weibull(b, h, age, area, wait)
    elif kind >= LOGNORMAL:
        invert_tabulated(r, b, term, age, area, wait)
    elif kind == LOGLINEAR:
        for i in range(width(b)):
            room[i] = loglinear_span(
                baseline_at(LOGLINEAR, h, i), age[i], area[i], b.log_multiplier[i]
            )
        memcpy(wait, room, width(b) * sizeof(double))
    else:
        for i in range(width(b)):
            wait[i] = -b.log_multiplier[i]
        v_exp_array(wait, width(b), False)
        for i in range(width(b)):
            wait[i] *= area[i] * h.p0[i]
    if r.form.speeds:
        for i in range(width(b)):
            wait[i] /= b.speed[i]


cdef void solve(
    Run* r, Lanes* b, const double* where, const double* target, bint of_rate,
    const double* limit, double* wait,
) noexcept nogil:
    """The wait at which the integral of the intensity, or else the intensity, reaches `target`.

    It is infinite if that doesn't happen by `limit`. `wait` holds a first guess. Each step solves
    the local quadratic, unless that leaves the bracket or gains too little: then the bracket is
    split, or widened by a factor that squares each time.
    """
    cdef double low[LANES]
    cdef double high[LANES]
    cdef double jump[LANES]
    cdef double last[LANES]
    cdef double unsettled[LANES]
    cdef double proposal[LANES]
    cdef double unsound[LANES]
    cdef double settled[LANES]
    cdef const double* level = &b.rate[0] if of_rate else &b.area[0]
    cdef const double* slope = &b.rate_slope[0] if of_rate else &b.rate[0]
    cdef double bends = 0 if of_rate else 2, x, miss, step, lo, hi, new, sound
    cdef int i, n = width(b)
    for i in range(n):
        low[i], high[i], jump[i], last[i] = 0, INFINITY, 4, INFINITY
        unsettled[i], wait[i] = pick(where[i], 1, 0), lesser(lesser(wait[i], limit[i]), 1e290)
    for _ in range(300):
        look_ahead(r, b, wait)
        for i in range(n):
            x, miss, lo, hi = wait[i], level[i] - target[i], low[i], high[i]
            lo, hi = x if miss < 0 else lo, hi if miss < 0 else x
            step = greater(slope[i] * slope[i] - bends * miss * b.rate_slope[i], 0)
            step = -2 * miss / (slope[i] + sqrt(step))
            new = x + step
            sound = 1.0 if (new > lo) & (new < hi) & (fabs(step) < 0.5 * last[i]) else 0.0
            settled[i] = (
                1.0 if (fabs(step) <= 1e-5 * x) & (fabs(miss) <= 1e-5 * target[i]) else 0.0
            )
            unsound[i] = (1 - sound) * (1 - settled[i]) * unsettled[i]
            low[i], high[i], proposal[i], last[i] = lo, hi, new, pick(sound, fabs(step), INFINITY)
        if lanes_where(b, unsound):
            for i in range(n):
                lo, hi, x = low[i], high[i], jump[i]
                new = sqrt(lo) * sqrt(hi)
                new = lo * x if hi == INFINITY else hi / x if lo == 0 else new
                proposal[i] = pick(unsound[i], new, proposal[i])
                jump[i] = pick(unsound[i], lesser(x * x, 1e30), x)
        for i in range(n):
            lo, x = low[i], lesser(limit[i], 1e290)
            new = lesser(proposal[i], x)
            wait[i] = pick(unsettled[i], INFINITY if lo >= x else new, wait[i])
            sound = 0.0 if (lo >= x) | (high[i] - lo <= 1e-15 * lo + 1e-300) else 1.0
            unsettled[i] *= sound * (1 - settled[i])
        if not lanes_where(b, unsettled):
            return
    for i in range(n):  # NaN ends in an error, not in a wrong time
        wait[i] = pick(unsettled[i], NAN, wait[i])


cdef void allow_for_offset(Run* r, Lanes* b, const double* area, double* wait) noexcept nogil:
    """Improve a Weibull's guess by Halley's steps on H, which cost a third of `solve`'s."""
    cdef const double* age = row(b, AGE)
    cdef const double* offset = row(b, r.form.offsets)
    cdef const double* root = b.baselines[0].inverse1
    cdef double share, slope, miss
    cdef double added[LANES]  # to H for the offset, as a share of H
    cdef double growth[LANES]
    cdef double lost[LANES]  # to the offset in a unit of time, likewise
    cdef double end[LANES]
    cdef int i, n = width(b)
    for i in range(n):
        added[i], growth[i], end[i] = 0, 1, age[i] + wait[i]
        lost[i] = offset[i] / (b.total[i] + area[i])
    for _ in range(3):
        for i in range(n):
            miss = added[i] - lost[i] * (end[i] * growth[i] - age[i])
            share = root[i] * lost[i] * end[i] * growth[i]
            slope = 1 + added[i] - share
            miss *= slope / (slope * slope - 0.5 * (1 - root[i]) * miss * share)
            added[i] -= (1 + added[i]) * miss
            growth[i] = 1 + added[i]
        v_log_array(growth, n, True)
        for i in range(n):
            growth[i] *= root[i]
        v_exp_array(growth, n, True)
    for i in range(n):
        share = end[i] * (growth[i] - 1)
        wait[i] += share if (share > 0) & (share < 1e290) else 0.0


cdef void guess_wait(Run* r, Lanes* b, const double* area, double* wait) noexcept nogil:
    if r.n_parts:
        guess_wait_of_parts(r, b, area, wait)
        return
    invert(r, b, 0, area, wait)  # as if there were no offset and no other term
    if r.form.memory and r.form.kinds[0] == WEIBULL:
        allow_for_offset(r, b, area, wait)


cdef void wait_for_area(
    Run* r, Lanes* b, const double* where, const double* area, double* wait
) noexcept nogil:
    """The wait over which the whole intensity adds up to `area`."""
    cdef double limit[LANES]
    cdef int i
    guess_wait(r, b, area, wait)
    if not r.inverts or r.form.terms > 1 or r.n_parts:
        for i in range(width(b)):
            limit[i] = INFINITY
        solve(r, b, where, area, False, limit, wait)


cdef void integrate_terms(Run* r, Lanes* b, const double* wait) noexcept nogil:
    """The areas of `look_ahead`, from tables for the terms that have them. There is no offset."""
    cdef Stretches s
    cdef double room[LANES]
    cdef double span[LANES]
    cdef const double* age
    cdef double* part
    cdef int i, term, kind, n = width(b)
    for i in range(n):
        b.area[i], span[i] = 0, b.speed[i] * wait[i]
    for term in range(r.form.terms):
        kind, age, part = term_kind(&r.form, term), hazard_age(r, b, term, room), areas(r, b, term)
        if kind >= LOGNORMAL:
            integrate_tabulated(r, b, term, age, span, s.area)
        else:
            fill_lanes(kind, &b.baselines[term > 0], age, span, b.log_multiplier, n, b.used, &s)
        for i in range(n):
            part[i] = s.area[i]
            b.area[i] += s.area[i]


cdef void integrate(Run* r, Lanes* b, const double* wait) noexcept nogil:
    """Leave the integral of the intensity over `wait` in `area`, just after `invert`.

    That left a lone Weibull's H in `total`. A difference from it will do, unless it cancels by
    much more than the exposure that it is added to.
    """
    cdef double end[LANES]
    cdef double total[LANES]
    cdef double cancels[LANES]
    cdef Vector area
    cdef Words sound, rare = v_mask(False)
    cdef int i, k
    if r.inverts and is_tabulated(&r.form) and not r.survives:
        integrate_terms(r, b, wait)
        return
    if r.survives or not r.inverts or r.form.terms > 1 or r.form.kinds[0] != WEIBULL:
        look_ahead(r, b, wait)
        return
    for i in range(width(b)):
        end[i] = b.speed[i] * (b.state[AGE][i] + wait[i])
    usual_totals(b, &b.baselines[0], end, total)
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        area = v_greater(v_load(total + i) - v_load(b.total + i), v_splat(0))
        sound = v_less(1e-3 * v_load(total + i), area + v_load(b.exposure + i))
        v_store(cancels + i, v_keep(~sound, v_load(wait + i)))
        v_store(b.area + i, area)
        rare |= is_set(cancels + i)
    if v_lanes(rare) and lanes_where(b, cancels):
        memcpy(total, b.area, sizeof(total))
        look_ahead(r, b, wait)
        for i in range(width(b)):
            b.area[i] = pick(cancels[i], b.area[i], total[i])


cdef void find_hazard(Run* r, Lanes* b) noexcept nogil:
    """Leave the first term's multiplied hazard in `rate`, in lanes whose age is above 0."""
    cdef Baselines* h = &b.baselines[0]
    cdef Stretches s
    cdef int i, n = width(b), kind = r.form.kinds[0]
    if kind == WEIBULL:
        memcpy(b.rate, b.state[AGE], sizeof(b.rate))
        weibull_totals(baseline_at(kind, h, 0), h, b.log_multiplier, n, b.rate, b.total)
        for i in range(n):
            b.rate[i] = h.p1[i] * b.total[i] / greater(b.state[AGE][i], 1e-300)
    else:
        memset(b.rate, 0, sizeof(b.rate))
        fill_lanes(kind, h, b.state[AGE], b.rate, b.log_multiplier, n, b.used, &s)
        memcpy(b.rate, s.h_end, n * sizeof(double))
