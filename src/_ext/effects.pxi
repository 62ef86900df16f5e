# What a step does to the parts of the state that `move` leaves alone.

cdef inline void shift_ages(Run* r, Lanes* b, int first_term, const double* by) noexcept nogil:
    """Going back in time can round an age of zero to just below, so this stops at zero."""
    cdef double* age
    cdef int i, term
    for term in range(first_term, r.form.terms):
        age = row(b, age_row(&r.form, term))
        for i in range(width(b)):
            age[i] = greater(age[i] + by[i], 0)


cdef void act(Run* r, Lanes* b, int code, const double* hit) noexcept nogil:
    cdef Form* f = &r.form
    restore(
        row(b, AGE), LANES, hit, f.depth, f.tracks_pm, f.reach[code], q_row(r, b, code), 0,
        code >= PM,
    )


cdef void repair(Run* r, Lanes* b) noexcept nogil:
    cdef Form* f = &r.form
    cdef double hit[LANES]
    cdef Words failed
    cdef Vector chance
    cdef int i, k
    if f.memory:
        find_hazard(r, b)
        reduce_intensity(row(b, f.offsets), LANES, b.failed, f.memory, b.own, b.rate)
    if f.rotates:
        rotate(f, row(b, 0), LANES, b.failed)
    if f.hidden:
        memset(hit, 0, sizeof(hit))
        for k in range(4 * b.groups):
            i = k * V_WIDTH
            failed = is_set(b.failed + i)
            chance = uniform(next_words(b.words + i, LANES, failed))
            v_store(hit + i, v_keep(failed & v_less(chance, v_load(b.own + i)), v_splat(1)))
    act(r, b, FAILURE, &hit[0] if f.hidden else &b.failed[0])


cdef void service(Run* r, Lanes* b) noexcept nogil:
    cdef double hit[LANES]
    cdef int i, code
    for code in range(PM, r.form.codes):
        for i in range(LANES):
            hit[i] = 1.0 if b.action[i] == code else 0.0
        if lanes_where(b, hit):
            act(r, b, code, hit)


cdef void follow_failures(Run* r, Lanes* b) noexcept nogil:
    """The rule AT_FAILURE: its PM goes back to the last repair, and a failure ends its cycle."""
    cdef double back[LANES]
    cdef double since, action, failures, cycles = r.cycles
    cdef int i
    for i in range(width(b)):
        since, action = b.state[SINCE][i] + b.gap[i], b.action[i]
        back[i] = pick(action, -since, 0)
        b.state[CLOCK][i] += back[i]
        failures = b.rule_second[i] + b.failed[i]
        action += <double>REPLACEMENT * (failures >= cycles) * b.failed[i]
        b.action[i], b.rule_second[i] = action, 0.0 if action == <double>REPLACEMENT else failures
    shift_ages(r, b, 0, back)


cdef inline Words is_replaced(Lanes* b, int i) noexcept nogil:
    return v_equal(v_load(b.action + i), v_splat(REPLACEMENT))


cdef void renew(Run* r, Lanes* b, int first_row) noexcept nogil:
    cdef double* values
    cdef int index, k
    for index in range(first_row, r.form.rows):
        for k in range(4 * b.groups):
            values = row(b, index) + k * V_WIDTH
            v_store(values, v_keep(~is_replaced(b, k * V_WIDTH), v_load(values)))


cdef void run_clocks(Lanes* b) noexcept nogil:
    cdef Words kept, quiet
    cdef Vector gap, failed
    cdef int i, k
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        gap, failed, kept = v_load(b.gap + i), v_load(b.failed + i), ~is_replaced(b, i)
        quiet = v_equal(failed + v_load(b.action + i), v_splat(0))
        v_store(b.state[CLOCK] + i, v_keep(kept, v_load(b.state[CLOCK] + i) + gap))
        v_store(b.state[COUNT] + i, v_keep(kept, v_load(b.state[COUNT] + i) + failed))
        v_store(b.state[SINCE] + i, v_keep(quiet, v_load(b.state[SINCE] + i) + gap))


cdef void set_gain(Run* r, Lanes* b) noexcept nogil:
    cdef double last_failure[LANES]
    cdef double log_speed
    cdef int i, n = width(b)
    if r.form.gain == RESCALED:  # the multiplier comes after the law, and stays in `covariate`
        memset(b.log_multiplier, 0, sizeof(b.log_multiplier))
        return
    for i in range(n):
        b.log_multiplier[i] = b.covariate[i]
        last_failure[i] = b.state[CLOCK][i] - b.state[SINCE][i]
    add_gain(&r.form, b.own, LANES, b.state[COUNT], last_failure, n, b.log_multiplier)
    if r.form.speeds:
        for i in range(n):
            log_speed = b.own[i] * b.state[COUNT][i]
            b.speed[i] = lesser(greater(log_speed, -600), 600)
            b.log_multiplier[i] -= log_speed
        v_exp_array(b.speed, n, True)


cdef inline void update_state(Run* r, Lanes* b) noexcept nogil:
    if r.form.terms > 1:
        shift_ages(r, b, 1, b.gap)
    if r.effects == LAYERED:
        repair(r, b)
        if r.rule == AT_FAILURE:
            follow_failures(r, b)
        elif r.rule != NO_RULE:
            service(r, b)
    if r.rule == BY_TABLE:
        follow_table(r, b)
    if r.rule != NO_RULE:
        renew(r, b, AGE if r.effects == LAYERED else r.form.others)
    if r.has_clocks:
        run_clocks(b)
    if r.form.gain == RESCALED:
        restart_gaps(b)
    elif r.form.gain or r.form.speeds:
        set_gain(r, b)
