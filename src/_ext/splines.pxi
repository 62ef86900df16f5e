# The lognormal and gamma baselines, from the tables of engine/parts/splines.py: log H as a
# function of a standardised log age, and its inverse. Where a difference would cancel, one lane at
# a time takes it within a polynomial. Where a table has NaN, the exact hazard takes over.

cdef double SHORT = 1.0 / 256  # a rise in log H below which a plain difference loses too much


cdef struct Standard:  # in each lane, log age = centre + spread * the standardised log age
    double centre[LANES]
    double spread[LANES]
    double inverse_spread[LANES]


cdef struct Place:
    Py_ssize_t cell
    double t  # from -1 to 1 across the cell


cdef inline bint is_tabulated(const Form* f) noexcept nogil:
    return max(f.kinds[0], term_kind(f, f.terms - 1)) >= LOGNORMAL


cdef inline void standardise(int kind, const Baselines* h, int n, Standard* s) noexcept nogil:
    cdef int i
    if kind == LOGNORMAL:
        for i in range(n):
            s.centre[i], s.spread[i], s.inverse_spread[i] = h.p0[i], h.p1[i], h.inverse1[i]
        return
    for i in range(n):
        s.centre[i], s.inverse_spread[i] = h.p0[i] * h.p1[i], sqrt(h.p1[i] + 1)
        s.spread[i] = 1 / s.inverse_spread[i]
    v_log_array(s.centre, n, False)


cdef inline Place place_among(double x, int bits, double first) noexcept nogil:
    """Among cells that start at `first`, with 2^bits equal ones to each power of 2."""
    cdef Place p
    p.cell = <Py_ssize_t>(v_bits(x) >> (52 - bits)) - <Py_ssize_t>(v_bits(first) >> (52 - bits))
    p.t = v_double((v_bits(x) << (12 + bits) >> 12) | v_bits(2)) - 3
    return p


cdef inline Place place_of(double x) noexcept nogil:
    """Cells go by |x| + 2, and alternate in sign. NaN and all that is too far get the last two."""
    cdef Place p = place_among(lesser(2 << SPLINE_OCTAVES, fabs(x) + 2), SPLINE_BITS, 2)
    p.cell = 2 * p.cell + <Py_ssize_t>(v_bits(x) >> 63)
    return p


cdef inline const double* polynomial(
    const Splines* s, bint by_shape, double shape, Py_ssize_t cell, double* room
) noexcept nogil:
    """A cell's coefficients, highest first. The inverse's cells follow those of log H."""
    cdef const double* table
    cdef Place p
    cdef Vector odd, even
    cdef int j, k
    if not by_shape:
        return s.panels[0] + cell * SPLINE_ORDER
    p = place_among(shape, SHAPE_BITS, 1.0 / (1 << SHAPE_OCTAVES_BELOW))
    if not (0 <= p.cell < SHAPE_PANELS and s.panels[p.cell]):
        for j in range(SPLINE_ORDER):
            room[j] = NAN
        return room
    for j in range(<int>SPLINE_ORDER // V_WIDTH):
        table = s.panels[p.cell] + cell * SHAPE_ORDER * SPLINE_ORDER + j * V_WIDTH
        odd, even = v_load(table), v_load(table + SPLINE_ORDER)
        for k in range(2, SHAPE_ORDER, 2):
            odd = odd * (p.t * p.t) + v_load(table + k * SPLINE_ORDER)
            even = even * (p.t * p.t) + v_load(table + (k + 1) * SPLINE_ORDER)
        v_store(room + j * V_WIDTH, odd * p.t + even)
    return room


cdef object read_splines(Run* r, int term, panels):
    """Gives what must outlive the run. If the lines share a gamma's shape, it is put in once."""
    cdef Splines* s = &r.splines[term]
    cdef Py_ssize_t cell, size = 2 * <int>SPLINE_CELLS * <int>SPLINE_ORDER
    cdef int panel, kind = term_kind(&r.form, term)
    cdef double room[SPLINE_ORDER]
    cdef double* table
    cdef double shape
    memset(s, 0, sizeof(Splines))
    if term >= r.form.terms or kind < LOGNORMAL:
        return None
    if kind == LOGNORMAL:
        s.panels[0] = <double*>address(panels[0], np.float64, size, False)
        return panels
    for panel in range(SHAPE_PANELS):
        s.panels[panel] = <double*>address(panels.get(panel), np.float64, size * SHAPE_ORDER, False)
    s.by_shape = r.theta_stride != 0
    if s.by_shape:
        return panels
    shape, memory = term_baseline(&r.form, r.theta, term).p1, np.empty(size)
    table = <double*>address(memory, np.float64, size, True)
    for cell in range(2 * SPLINE_CELLS):
        memcpy(table + cell * SPLINE_ORDER, polynomial(s, True, shape, cell, room), sizeof(room))
    s.panels[0] = table
    return memory


cdef inline double value_at(const double* c, double t) noexcept nogil:
    cdef double square = t * t, odd = c[0], even = c[1]
    cdef int j
    for j in range(2, SPLINE_ORDER, 2):
        odd, even = odd * square + c[j], even * square + c[j + 1]
    return odd * t + even


cdef void read_off(
    const Splines* s, const double* shape, bint inverse, int n, uint64_t lanes, double* x
) noexcept nogil:
    """Turn standardised log ages to log H, or back. Only `lanes` need be right."""
    cdef Py_ssize_t cell[LANES]
    cdef double room[LANES][SPLINE_ORDER]
    cdef uint64_t left = lanes
    cdef Place p
    cdef int i
    for i in range(n):
        p = place_of(x[i])
        cell[i], x[i] = p.cell + inverse * SPLINE_CELLS, p.t
    if not s.by_shape:
        for i in range(n):
            x[i] = value_at(s.panels[0] + cell[i] * SPLINE_ORDER, x[i])
        return
    while left:  # apart from the next loop, so that the lanes' work overlaps
        i = v_next_lane(&left)
        polynomial(s, True, shape[i], cell[i], room[i])
    while lanes:
        i = v_next_lane(&lanes)
        x[i] = value_at(room[i], x[i])


cdef double rise_over(
    const Splines* s, double shape, bint inverse, double x, double step
) noexcept nogil:
    """How much a spline rises from x to x + step, however short the step."""
    cdef double room[SPLINE_ORDER]
    cdef Place p = place_of(x), end = place_of(x + step)
    cdef Py_ssize_t first = inverse * SPLINE_CELLS
    cdef const double* c = polynomial(s, s.by_shape, shape, first + p.cell, room)
    cdef double value = 0, slope = 0
    cdef double across = step * (1 << SPLINE_BITS) / (1 << (p.cell >> (SPLINE_BITS + 1)))
    cdef int j
    if p.cell & 1:
        across = -across
    if not fabs(p.t + across) < 1.1:
        value = value_at(c, p.t)
        return value_at(polynomial(s, s.by_shape, shape, first + end.cell, room), end.t) - value
    for j in range(SPLINE_ORDER):  # Horner's rule for a divided difference
        slope = slope * (p.t + across) + value
        value = value * p.t + c[j]
    return slope * across


cdef double exact_span(Baseline h, double age, double area, double log_multiplier) noexcept nogil:
    """By Newton's steps on log area against log span, within a bracket."""
    cdef double low = -744, high = 700, last = INFINITY, miss, step
    cdef double x = h.p0 if h.kind == LOGNORMAL else v_log(h.p0 * h.p1)
    cdef Stretch s
    if not 0 < area < INFINITY:
        return greater(area, 0)
    x = lesser(greater(x, low + 1), high - 1)
    while high - low > 1e-12:
        s = by_points(h, age, v_exp(x), 0)
        miss = v_log(greater(s.area, 0)) + log_multiplier - v_log(area)
        low, high = x if miss < 0 else low, high if miss < 0 else x
        step = -miss * s.area / (v_exp(x) * s.h_end)
        if fabs(miss) < 1e-7 and fabs(step) < 1e-7:
            return v_exp(x + step)
        if not (low < x + step < high and fabs(step) < 0.5 * last):
            step = 0.5 * (low + high) - x
        x, last = x + step, fabs(step)
    return INFINITY if high == 700 else v_exp(x)


cdef inline void standard_ages(const Standard* s, int n, double* age) noexcept nogil:
    cdef int i
    v_log_array(age, n, False)
    for i in range(n):
        age[i] = (age[i] - s.centre[i]) * s.inverse_spread[i]


cdef inline void multiplied_totals(
    Lanes* b, const double* age, const double* log_total, double* total
) noexcept nogil:
    cdef int i
    for i in range(width(b)):
        total[i] = pick(age[i], log_total[i] + b.log_multiplier[i], -INFINITY)
    v_exp_array(total, width(b), False)


cdef void invert_tabulated(
    Run* r, Lanes* b, int term, const double* age, const double* area, double* span
) noexcept nogil:
    """The span from `age` over which a term's multiplied H grows by `area`."""
    cdef const Splines* splines = &r.splines[term > 0]
    cdef const Baselines* h = &b.baselines[term > 0]
    cdef Standard s
    cdef double log_total[LANES]
    cdef double total[LANES]
    cdef double x[LANES]
    cdef double unsound[LANES]
    cdef double rise
    cdef uint64_t rare, lanes = in_use(b, ~<uint64_t>0)
    cdef int i, n = width(b), kind = term_kind(&r.form, term)
    standardise(kind, h, n, &s)
    memcpy(log_total, age, n * sizeof(double))
    standard_ages(&s, n, log_total)
    read_off(splines, h.p1, False, n, lanes, log_total)
    multiplied_totals(b, age, log_total, total)
    for i in range(n):
        x[i] = total[i] + area[i]
    v_log_array(x, n, False)
    for i in range(n):
        x[i] -= b.log_multiplier[i]
    read_off(splines, h.p1, True, n, lanes, x)
    for i in range(n):
        x[i] = s.centre[i] + s.spread[i] * x[i]
    v_exp_array(x, n, False)
    for i in range(n):
        x[i] -= age[i]
        unsound[i] = 0.0 if (area[i] > SHORT * total[i]) & (x[i] > 1e-5 * age[i]) else 1.0
    rare = lanes_where(b, unsound)
    while rare:
        i = v_next_lane(&rare)
        rise = rise_over(splines, h.p1[i], True, log_total[i], log1p(area[i] / total[i]))
        x[i] = age[i] * expm1(s.spread[i] * rise)
        if not x[i] > 0:
            x[i] = exact_span(baseline_at(kind, h, i), age[i], area[i], b.log_multiplier[i])
    memcpy(span, x, n * sizeof(double))


cdef void integrate_tabulated(
    Run* r, Lanes* b, int term, const double* age, const double* span, double* area
) noexcept nogil:
    """How much a term's multiplied H grows from `age` over `span`."""
    cdef const Splines* splines = &r.splines[term > 0]
    cdef const Baselines* h = &b.baselines[term > 0]
    cdef Standard s
    cdef double start[LANES]
    cdef double end[LANES]
    cdef double x[LANES]
    cdef double total[LANES]
    cdef double unsound[LANES]
    cdef double step
    cdef uint64_t rare, lanes = lanes_where(b, span)
    cdef int i, n = width(b), kind = term_kind(&r.form, term)
    standardise(kind, h, n, &s)
    for i in range(n):
        start[i] = age[i]
        x[i] = end[i] = age[i] + span[i]
    standard_ages(&s, n, x)
    read_off(splines, h.p1, False, n, lanes, x)
    multiplied_totals(b, end, x, area)
    standard_ages(&s, n, start)
    memcpy(x, start, n * sizeof(double))
    read_off(splines, h.p1, False, n, lanes, x)
    multiplied_totals(b, age, x, total)
    for i in range(n):
        area[i] = pick(span[i], area[i] - total[i], 0)
        unsound[i] = 0.0 if (area[i] >= SHORT * total[i]) & (span[i] > 1e-5 * age[i]) else span[i]
    rare = lanes_where(b, unsound)
    while rare:
        i = v_next_lane(&rare)
        step = log1p(span[i] / age[i]) * s.inverse_spread[i]
        area[i] = total[i] * expm1(rise_over(splines, h.p1[i], False, start[i], step))
        if not 0 <= area[i] < INFINITY:
            area[i] = by_points(baseline_at(kind, h, i), age[i], span[i], b.log_multiplier[i]).area
