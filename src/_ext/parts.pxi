# A machine of several parts, whose rule or whose down time ties them together.
#
# Each part has a run and a table of lanes of its own, and lane i of every table is the same
# machine. One more table stands for the whole: it fails whenever a part does, and it alone follows
# the rule and writes the outputs. In a step every part draws its next failure. The earliest wins,
# and to the others it is a pause, like a timed mark. All the parts then take the machine's action.

cdef void rewind(Run* r, Lanes* b, const double* by) noexcept nogil:
    """Move a part's ages and clocks by these times, which span none of its events."""
    cdef int i
    shift_ages(r, b, 0, by)
    for i in range(width(b)):
        b.state[CLOCK][i] += by[i]
        b.state[SINCE][i] = greater(b.state[SINCE][i] + by[i], 0)
    if r.form.gain == RESCALED:
        find_spent(r, b)


cdef void rewind_parts(Run* r, Lanes* b, const double* by) noexcept nogil:
    cdef int p
    for p in range(r.n_parts):
        rewind(r.parts + p, b.parts[p], by)


cdef void look_ahead_of_parts(Run* r, Lanes* b, const double* wait) noexcept nogil:
    """The machine's intensity, with its slope and its integral, is the sum of its parts'."""
    cdef Lanes* own
    cdef int i, p, n = width(b)
    for i in range(n):
        b.area[i] = b.rate[i] = b.rate_slope[i] = 0
    for p in range(r.n_parts):
        own = b.parts[p]
        look_ahead(r.parts + p, own, wait)
        if r.parts[p].form.gain == RESCALED:
            rescale_look_ahead(own)
        for i in range(n):
            b.area[i] += own.area[i]
            b.rate[i] += own.rate[i]
            b.rate_slope[i] += own.rate_slope[i]


cdef void guess_wait_of_parts(Run* r, Lanes* b, const double* area, double* wait) noexcept nogil:
    """The sum of the parts reaches an area no later than the first of them does alone."""
    cdef double own[LANES]
    cdef int i, p
    for p in range(r.n_parts):
        guess_wait(r.parts + p, b.parts[p], area, own)
        for i in range(width(b)):
            wait[i] = lesser(wait[i], own[i]) if p else own[i]


cdef void race_parts(Run* r, Lanes* b) noexcept nogil:
    """Find the time to the machine's next failure, and which part it comes in."""
    cdef const double* gap
    cdef bint sooner
    cdef int i, p
    for i in range(width(b)):
        b.gap[i], b.failing[i] = INFINITY, 0
    for p in range(r.n_parts):
        find_gaps(r.parts + p, b.parts[p])
        gap = b.parts[p].gap
        for i in range(width(b)):
            sooner = (gap[i] < b.gap[i]) | (gap[i] != gap[i])  # a NaN must end in an error
            b.failing[i] = <double>p if sooner else b.failing[i]
            b.gap[i] = gap[i] if sooner else b.gap[i]


cdef uint64_t move_part(Run* r, Lanes* b, int p) noexcept nogil:
    """Bring a part up to the machine's present. Gives the lanes in which it reached its cap."""
    cdef Lanes* own = b.parts[p]
    cdef double before[LANES]
    cdef int i, n = width(b)
    for i in range(n):
        own.check[i] = INFINITY if (b.failed[i] != 0) & (b.failing[i] == p) else b.now[i]
        own.horizon[i], before[i] = INFINITY, own.exposure[i]
    if r.integrates:
        expose(r.parts + p, own)
        for i in range(n):
            b.exposure[i] += own.exposure[i] - before[i] if own.exposure[i] > before[i] else 0.0
    return move(r.parts + p, own, True, True, LAYERED)


cdef uint64_t step_parts(Run* r, Lanes* b) noexcept nogil:
    """Do what `step` does, for a machine."""
    cdef double undone[LANES]  # the time that a PM takes back under the rule AT_FAILURE
    cdef bint undoes = r.rule == AT_FAILURE and r.level < INFINITY
    cdef Lanes* own
    cdef uint64_t ended
    cdef int i, p, n = width(b)
    race_parts(r, b)
    ended = move(r, b, True, True, LAYERED)
    for p in range(r.n_parts):
        ended |= move_part(r, b, p)
    for i in range(n):
        undone[i] = -(b.state[SINCE][i] + b.gap[i]) if b.action[i] >= <double>PM else 0.0
    update_state(r, b)  # which may turn a failure into a replacement
    for p in range(r.n_parts):
        own = b.parts[p]
        for i in range(n):
            own.action[i] = 0.0 if undoes & (b.action[i] >= <double>PM) else b.action[i]
        update_state(r.parts + p, own)
        if undoes:
            rewind(r.parts + p, own, undone)
        elif r.parts[p].form.gain == RESCALED:  # a run that only counts doesn't add it up
            find_spent(r.parts + p, own)
    schedule(r, b)
    return ended
