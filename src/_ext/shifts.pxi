# A level that the whole fleet shares, and that shifts at given times on the fleet's clock. Like a
# frailty's factor it divides the draws, so the state and the rule know nothing of it. A lane pauses
# at each shift. Past the last one the level is 1.

cdef inline void set_level(Run* r, Lanes* b, int i) noexcept nogil:
    cdef Shifts* s = &r.shifts
    cdef Py_ssize_t j = b.bin[i]
    cdef int64_t line = b.line[i]
    b.shift[i] = s.edges[j] - s.phases[line] if j < s.bins else INFINITY
    b.level_slack[i] = s.slacks[s.draws[line] * s.bins + j] if j < s.bins else 1.0


cdef inline void begin_level(Run* r, Lanes* b, int i) noexcept nogil:
    """Find the bin in which a new path begins."""
    cdef Shifts* s = &r.shifts
    cdef Py_ssize_t low = 0, high = s.bins, middle
    cdef double phase = s.phases[b.line[i]]
    while low < high:
        middle = (low + high) // 2
        if s.edges[middle] - phase <= b.now[i]:
            low = middle + 1
        else:
            high = middle
    b.bin[i] = low
    set_level(r, b, i)
    b.slack[i] = b.level_slack[i] * (b.slack[i] if r.form.frail and not r.survives else 1.0)


cdef void shift_levels(Run* r, Lanes* b, uint64_t ended) noexcept nogil:
    """Move each lane that has reached a shift on to its next bin."""
    cdef uint64_t lanes = 0
    cdef double* left
    cdef double ratio
    cdef int i, k, term
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        lanes |= v_lanes(v_at_least(v_load(b.now + i), v_load(b.shift + i))) << i
    lanes = in_use(b, lanes & ~ended)
    while lanes:
        i = v_next_lane(&lanes)
        ratio = 1 / b.level_slack[i]
        while b.shift[i] <= b.now[i] < INFINITY:
            b.bin[i] += 1
            set_level(r, b, i)
        ratio *= b.level_slack[i]
        b.slack[i] *= ratio
        for term in range(r.n_draws if r.integrates else 0):  # a draw's rest goes on
            left = draws(r, b, term) + i
            left[0] = greater(left[0] * ratio, 1e-290)
