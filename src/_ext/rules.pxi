# When each lane's next action falls due. One that is overdue is done at once.

cdef inline void due_by_period(Run* r, Lanes* b) noexcept nogil:
    cdef double interval = r.level
    cdef int i
    for i in range(width(b)):
        b.due[i] = greater(b.origin[i] + (b.turn[i] + 1) * interval, b.now[i])


cdef void due_by_times(Run* r, Lanes* b) noexcept nogil:
    cdef double last = r.n_times - 1, repeats = r.repeats, due
    cdef Py_ssize_t turn
    cdef int i
    for i in range(b.used):
        turn = <Py_ssize_t>lesser(b.turn[i], last)
        b.due[i], b.code[i] = r.times[turn], r.codes[turn]
    for i in range(width(b)):
        due = greater(b.due[i] + repeats * b.origin[i], b.now[i])
        b.due[i] = due if b.turn[i] < b.last_turn[i] else INFINITY


cdef void wait_for_age(Run* r, Lanes* b, double level, double* wait) noexcept nogil:
    """A machine's virtual age is that of its oldest part."""
    cdef double own[LANES]
    cdef int i, p
    for i in range(width(b)):
        wait[i] = INFINITY if r.n_parts else level / b.speed[i] - b.state[AGE][i]
    for p in range(r.n_parts):
        wait_for_age(r.parts + p, b.parts[p], level, own)
        for i in range(width(b)):
            wait[i] = lesser(wait[i], own[i])


cdef void wait_for_peak(Run* r, Lanes* b, double* wait) noexcept nogil:
    """The wait after which no part's intensity rises any more."""
    cdef double own[LANES]
    cdef int i, p
    for i in range(width(b)):
        wait[i] = 0.0 if r.n_parts else greater(b.peak[i] / b.speed[i] - b.state[AGE][i], 0)
    for p in range(r.n_parts):
        wait_for_peak(r.parts + p, b.parts[p], own)
        for i in range(width(b)):
            wait[i] = greater(wait[i], own[i])


cdef void wait_for_intensity(Run* r, Lanes* b, const double* where, double* wait) noexcept nogil:
    cdef double level[LANES]
    cdef double limit[LANES]
    cdef double below[LANES]
    cdef double threshold = r.level, typical = r.typical
    cdef int i
    for i in range(width(b)):
        level[i], wait[i] = threshold, 1e-100 * typical  # not 0, where a hazard is a limit
    look_ahead(r, b, wait)
    for i in range(width(b)):
        below[i] = pick(where[i], 1.0 if b.rate[i] < threshold else 0.0, 0)
        wait[i] = typical
    wait_for_peak(r, b, limit)
    solve(r, b, below, level, True, limit, wait)
    for i in range(width(b)):
        wait[i] = pick(below[i], wait[i], 0)


cdef void due_by_state(Run* r, Lanes* b) noexcept nogil:
    """Only a failure or an action moves what is due."""
    cdef double changed[LANES]
    cdef double area[LANES]
    cdef double wait[LANES]
    cdef double level = r.level
    cdef Vector due
    cdef int i, k, n = width(b)
    for i in range(n):
        changed[i] = b.failed[i] + b.action[i]
    if r.rule == AT_AREA:
        for i in range(n):
            area[i] = level
        if r.form.gain == RESCALED:
            trend_from_failure(b, area, area)
        wait_for_area(r, b, changed, area, wait)
    elif r.rule == AT_INTENSITY:
        wait_for_intensity(r, b, changed, wait)
    elif r.rule == AT_AGE:
        wait_for_age(r, b, level, wait)
    else:
        for i in range(n):
            wait[i] = level - b.state[SINCE][i]
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        due = v_load(b.now + i) + v_greater(v_load(wait + i), v_splat(0))
        v_store(b.due + i, v_pick(is_set(changed + i), due, v_load(b.due + i)))


cdef inline void find_due(Run* r, Lanes* b) noexcept nogil:
    if r.rule == PERIODIC:
        due_by_period(r, b)
    elif r.rule == TIMES:
        due_by_times(r, b)
    elif NO_RULE < r.rule < BY_TABLE:
        due_by_state(r, b)


cdef void keep_deadlines(Run* r, Lanes* b) noexcept nogil:
    """Replace at the deadline, if that comes before the next action or that would end the cycle."""
    cdef bint forced, has_codes = r.rule == TIMES or r.rule == BY_TABLE
    cdef double deadline, code, cycles = r.cycles if r.rule == PERIODIC else INFINITY
    cdef int i
    for i in range(width(b)):
        deadline = INFINITY if b.action[i] == <double>REPLACEMENT else b.deadline[i]
        forced = ((deadline <= b.due[i]) | (b.turn[i] + 1 >= cycles)) & (deadline < INFINITY)
        code = b.code[i] if has_codes else <double>PM
        b.deadline[i], b.due[i] = deadline, deadline if forced else b.due[i]
        b.code[i] = <double>REPLACEMENT if forced else code


cdef inline void schedule(Run* r, Lanes* b) noexcept nogil:
    find_due(r, b)
    if r.has_deadlines:
        keep_deadlines(r, b)


cdef Py_ssize_t first_turn(Run* r, double clock) noexcept nogil:
    """The first of the repeating times that lies ahead, unless a replacement is overdue."""
    cdef Py_ssize_t turn = 0
    while turn < r.n_times and r.times[turn] <= clock and r.codes[turn] != REPLACEMENT:
        turn += 1
    return turn


cdef void begin_turns(Run* r, Lanes* b, int64_t first_line) noexcept nogil:
    """Find each line's place in its cycle."""
    cdef double interval = r.level, latest = lesser(r.cycles - 1, 1e15), passed, nearest
    cdef const double* start
    cdef int i, n = width(b)
    for i in range(n):
        b.origin[i], b.turn[i], b.rule_second[i] = b.now[i] - b.state[CLOCK][i], 0, 0
    if r.rule == PERIODIC:
        for i in range(n):
            passed = lesser(b.state[CLOCK][i] / interval, latest)
            nearest = (passed + 2.0 ** 52) - 2.0 ** 52
            b.turn[i] = nearest - (1.0 if nearest > passed else 0.0)
    elif r.rule == TIMES and r.repeats:
        for i in range(b.used):
            b.turn[i], b.last_turn[i] = first_turn(r, b.state[CLOCK][i]), r.n_times
    for i in range(b.used if r.rule_starts else 0):
        start = rule_start(r, first_line + i)
        b.rule_second[i], b.deadline[i] = start[RULE_SECOND], greater(start[DEADLINE], b.now[i])
        b.turn[i] = start[FIRST_TURN]
        if r.rule == PERIODIC:  # the first life's calendar counts from its first action
            b.origin[i] = start[FIRST_DUE] - (b.turn[i] + 1) * interval
        elif not r.repeats:
            b.last_turn[i] = start[LAST_TURN]


cdef void begin_area(Run* r, Lanes* b) noexcept nogil:
    """Under AT_AREA the area counts from the last action, so go back there to find what is due."""
    cdef double back[LANES]
    cdef int i
    for i in range(width(b)):
        back[i] = -b.state[SINCE][i]
    shift_ages(r, b, 0, back)
    rewind_parts(r, b, back)
    find_due(r, b)
    shift_ages(r, b, 0, b.state[SINCE])
    rewind_parts(r, b, b.state[SINCE])
    for i in range(width(b)):
        b.due[i] = greater(b.due[i] + back[i], b.now[i])


cdef void begin_rule(Run* r, Lanes* b, int64_t first_line) noexcept nogil:
    """Find the first action of each line from this one on."""
    cdef double given
    cdef int i
    for i in range(b.used if r.peaks else 0):
        b.peak[i] = r.peaks[(first_line + i) * r.peak_stride]
    if r.rule == AS_MACHINE:
        return
    begin_turns(r, b, first_line)
    if r.rule == BY_TABLE:
        begin_table(r, b, first_line)
    elif r.rule == AT_AREA:
        begin_area(r, b)
    else:
        find_due(r, b)
    for i in range(b.used if r.rule_starts else 0):
        given = rule_start(r, first_line + i)[FIRST_DUE]
        if given == given:
            b.due[i] = greater(given, b.now[i])
    if r.has_deadlines:
        keep_deadlines(r, b)
