# The law RESCALED. If the trend's integral since the last failure is A, that of the intensity is
# multiplier * (c A)^k. The row `spent` has A, and `own` has k and log c. The functions of waits.pxi
# see the trend alone, and these translate.

cdef void find_spent(Run* r, Lanes* b) noexcept nogil:
    """From the clocks of a start."""
    cdef Stretches s
    cdef double last_failure[LANES]
    cdef int i, n = width(b)
    for i in range(n):
        last_failure[i] = greater(b.state[CLOCK][i] - b.state[SINCE][i], 0)
    fill_lanes(
        r.form.kinds[0], &b.baselines[0], last_failure, b.state[SINCE], b.log_multiplier, n,
        b.used, &s,
    )
    for i in range(n):
        b.spent[i] = pick(b.state[SINCE][i], s.area[i], 0)


cdef void trend_from_failure(Lanes* b, const double* area, double* trend) noexcept nogil:
    """The trend's integral over which the intensity adds up to `area`, just after a failure."""
    cdef int i, n = width(b)
    for i in range(n):
        trend[i] = area[i]
    v_log_array(trend, n, True)
    for i in range(n):
        trend[i] = (trend[i] - b.covariate[i]) / b.own[i] - b.own[LANES + i]
        trend[i] = lesser(greater(trend[i], -660), 660)
    v_exp_array(trend, n, True)


cdef void trend_from_now(Lanes* b, const double* area, double* trend) noexcept nogil:
    """Likewise from the present."""
    cdef double growth[LANES]
    cdef double x
    cdef int i, n = width(b)
    trend_from_failure(b, area, trend)
    if not lanes_where(b, b.spent):
        return
    for i in range(n):  # in the end, the log of the factor by which A grows
        growth[i] = b.own[i] * v_log(trend[i] / b.spent[i])
    for i in range(n):
        x = growth[i]
        growth[i] = (greater(x, 0) + v_log1p(v_exp(-fabs(x)))) / b.own[i]
    for i in range(n):
        x = greater(b.spent[i] * v_expm1(growth[i]), 1e-290)
        trend[i] = x if growth[i] < 600 else trend[i]


cdef void rescale_area(Lanes* b, const double* wait) noexcept nogil:
    """Turn `area` from the trend's integral over `wait` into the intensity's, and spend it."""
    cdef double share[LANES]  # of the integral since the failure, that falls in the wait
    cdef double total[LANES]
    cdef int i, n = width(b)
    for i in range(n):
        b.area[i] = pick(wait[i], b.area[i], 0)
        share[i] = -v_expm1(-b.own[i] * v_log1p(b.area[i] / greater(b.spent[i], 1e-300)))
        b.spent[i] += b.area[i]
        total[i] = b.spent[i]
    v_log_array(total, n, False)
    for i in range(n):
        total[i] = b.own[i] * (total[i] + b.own[LANES + i]) + b.covariate[i]
    v_exp_array(total, n, False)
    for i in range(n):
        b.area[i] = share[i] * total[i]


cdef void rescale_look_ahead(Lanes* b) noexcept nogil:
    """Turn what `look_ahead` left from the trend's into the intensity's, with a slope of 0."""
    cdef double end, total
    cdef int i
    for i in range(width(b)):
        end = greater(b.spent[i] + b.area[i], 1e-300)
        total = v_exp(b.own[i] * (v_log(end) + b.own[LANES + i]) + b.covariate[i])
        b.rate[i], b.rate_slope[i] = b.rate[i] * b.own[i] * total / end, 0
        b.area[i] = -total * v_expm1(-b.own[i] * v_log1p(b.area[i] / greater(b.spent[i], 1e-300)))


cdef inline void restart_gaps(Lanes* b) noexcept nogil:
    cdef int i
    for i in range(width(b)):
        b.spent[i] = pick(b.failed[i] + b.action[i], 0, b.spent[i])
