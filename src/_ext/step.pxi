# The one step of every model and rule. Each lane draws, inverts, and goes on to its next failure
# or its next stop, whichever comes first. A stop is an action, a pause or the horizon.

cdef void choose_features(Run* r) noexcept nogil:
    """Decide what the step must do. Only the form counts, so that all lines are treated alike."""
    cdef Form* f = &r.form
    cdef bint has_gain = f.gain or f.speeds
    cdef bint renews = f.slot[FAILURE] == ZERO and not f.flipped[FAILURE]
    r.inverts = not f.memory
    r.n_draws = f.terms if r.inverts else 1
    r.integrates |= r.sums != NULL or r.exposures != NULL
    r.stops = r.rule != NO_RULE or r.integrates or r.survives or r.n_parts or r.shifts.bins
    r.has_slack = f.frail or r.shifts.bins
    r.has_clocks = has_gain or TIMES < r.rule < BY_TABLE or (r.weighs and r.n_down)
    if f.hidden or f.memory or f.rotates or f.depth > 1 or f.codes > PM + 1:
        r.effects = LAYERED
    elif r.n_parts or r.rule == AS_MACHINE or r.rule == AT_FAILURE:
        r.effects = LAYERED
    elif (
        f.kinds[0] == WEIBULL and f.terms == 1 and f.reach[FAILURE] == WHOLE and not r.stops
        and (renews or not has_gain)
    ):
        r.effects = SCALED
    else:
        r.effects = ANCHORED


cdef inline void draw(Lanes* b, double* out, bint after_failure, bint frail) noexcept nogil:
    """New unit exponentials: in every lane, or only where a failure has used up the last.

    If `frail`, they are divided by the factors.
    """
    cdef Reduced parts[VECTORS]
    cdef Vector x[4]
    cdef Words needs = v_mask(True)
    cdef int group, j, i, k
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        if after_failure:
            needs = is_set(b.failed + i)
        parts[k] = v_reduce_log(uniform(next_words(b.words + i, LANES, needs)))
    for group in range(b.groups):
        v_finish_logs(x, parts + 4 * group, 4)
        for j in range(4):
            i = lane_of(group, j)
            x[j] = -x[j] * v_load(b.slack + i) if frail else -x[j]
            if after_failure:
                x[j] = v_pick(is_set(b.failed + i), x[j], v_load(out + i))
            v_store(out + i, x[j])


cdef inline void find_gaps(Run* r, Lanes* b) noexcept nogil:
    """The time to the next failure. Terms with inverses race, each on its own draw.

    A stop leaves part of a draw unused. That part is a unit exponential again, so a run that only
    counts draws afresh. A run that integrates keeps it, and then a path's n-th failure uses its
    n-th draw under any rule.
    """
    cdef double other[LANES]
    cdef int i, term
    if r.survives:
        for i in range(width(b)):
            b.gap[i] = INFINITY
        return
    for term in range(r.n_draws):
        if r.integrates:
            draw(b, draws(r, b, term), True, r.has_slack)
        elif r.has_slack:
            draw(b, draws(r, b, term), False, True)
        else:
            draw(b, draws(r, b, term), False, False)
    if r.form.gain == RESCALED:
        trend_from_now(b, draws(r, b, 0), other)
        wait_for_area(r, b, other, other, b.gap)
        return
    if not r.inverts:
        wait_for_area(r, b, draws(r, b, 0), draws(r, b, 0), b.gap)
        return
    invert(r, b, 0, draws(r, b, 0), b.gap)
    for term in range(1, r.form.terms):
        invert(r, b, term, draws(r, b, term), other)
        for i in range(width(b)):
            b.gap[i] = lesser(b.gap[i], other[i])


cdef struct Arrival:
    Words stopped  # else it fails; a NaN fails on and on, into the limit on steps
    Vector time, gap


cdef inline Arrival arrive(Lanes* b, int i, bint stops, bint pauses) noexcept nogil:
    """Where the step ends. With no stops, a lane that doesn't fail is done, its state void."""
    cdef Vector now = v_load(b.now + i), stop = v_load(b.horizon + i)
    cdef Arrival a
    a.gap = v_load(b.gap + i)
    a.time = now + a.gap
    if stops:
        stop = v_lesser(stop, v_load(b.due + i))
    if pauses:
        stop = v_lesser(stop, v_lesser(v_load(b.check + i), v_load(b.shift + i)))
    a.stopped = v_at_least(a.time, stop)
    if stops:
        a.time, a.gap = v_lesser(a.time, stop), v_pick(a.stopped, stop - now, a.gap)
    return a


cdef inline void use_up(double* drawn, Vector area) noexcept nogil:
    cdef Vector left = v_greater(v_load(drawn) - area, v_splat(1e-290))
    v_store(drawn, v_pick(v_equal(left, left), left, v_load(drawn)))


cdef void expose(Run* r, Lanes* b) noexcept nogil:
    """Add the step's integrated intensity to the exposure, and take it off the draws."""
    cdef double wait[LANES]
    cdef double whole[LANES]  # the draw, where a failure shows that to be the integral
    cdef double* drawn = draws(r, b, 0)
    cdef bint frail = r.has_slack, alone = r.n_draws == 1
    cdef Words known
    cdef Arrival a
    cdef Vector x
    cdef int i, k, term
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        a = arrive(b, i, True, True)
        known = ~a.stopped & v_mask(alone)
        v_store(wait + i, v_keep(~known & v_less(a.gap, v_splat(INFINITY)), a.gap))
        v_store(whole + i, v_keep(known, v_load(drawn + i)))
    if r.form.gain == RESCALED:
        look_ahead(r, b, wait)
        rescale_area(b, wait)
    else:
        integrate(r, b, wait)
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        x = v_pick(v_less(v_splat(0), v_load(wait + i)), v_load(b.area + i), v_load(whole + i))
        v_store(b.exposure + i, v_load(b.exposure + i) + (x / v_load(b.slack + i) if frail else x))
        if alone:
            use_up(drawn + i, x)
    for term in range(0 if alone else r.n_draws):
        for k in range(4 * b.groups):
            use_up(draws(r, b, term) + k * V_WIDTH, v_load(areas(r, b, term) + k * V_WIDTH))


cdef struct Reach:  # back to the last action, back to the last PM, or else the whole age
    Words to_action, to_pm


cdef inline Reach reach_of(const Form* f, int code) noexcept nogil:
    cdef Reach reach
    reach.to_action = v_mask(code < f.codes and f.reach[code] > 0 and f.depth)
    reach.to_pm = v_mask(code < f.codes and f.reach[code] == SINCE_PM and f.tracks_pm)
    return reach


cdef inline Vector anchor_of(Reach reach, Vector after_action, Vector after_pm) noexcept nogil:
    return v_pick(reach.to_action, after_action, v_keep(reach.to_pm, after_pm))


cdef inline uint64_t move(Run* r, Lanes* b, bint stops, bint pauses, int effects) noexcept nogil:
    """Blend a failure, a PM and a replacement into each lane. Gives the lanes whose paths end.

    A lane pauses at a timed mark or a shift of the level. The last three arguments are constants,
    so each call compiles to a loop with just what it needs.
    """
    cdef Vector one = v_splat(1), cap = v_splat(r.cap), replacement = v_splat(REPLACEMENT)
    cdef Vector cycles = v_splat(r.cycles if r.rule == PERIODIC or r.rule >= AT_AGE else INFINITY)
    cdef Reach repair = reach_of(&r.form, FAILURE), pm = reach_of(&r.form, PM)
    cdef Words repeats = v_mask(r.repeats), acts = v_mask(False), replaces = acts, ends, paused
    cdef Vector failed, count, turn, action, age, q, anchor, after_action, after_pm, new
    cdef const double* drawn = draws(r, b, 0)
    cdef Arrival a
    cdef uint64_t ended = 0
    cdef int i, k
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        a = arrive(b, i, stops, pauses)
        failed, ends = v_keep(~a.stopped, one), a.stopped
        count = v_load(b.count + i) + failed
        v_store(b.now + i, a.time)
        v_store(b.failed + i, failed)
        v_store(b.count + i, count)

        if stops:  # a log's own schedule may end on an action, but a rule does nothing at the end
            ends = v_at_least(a.time, v_load(b.horizon + i))
            acts = v_at_least(a.time, v_load(b.due + i)) & ~(ends & repeats)
            ends &= ~acts
            turn = v_load(b.turn + i) + v_keep(acts, one)
            action = v_keep(acts, v_pick(v_at_least(turn, cycles), replacement, v_load(b.code + i)))
            replaces = v_equal(action, replacement)
            v_store(b.gap + i, a.gap)
            v_store(b.action + i, action)
            v_store(b.turn + i, v_keep(~(replaces & repeats), turn))
            v_store(b.origin + i, v_pick(replaces, a.time, v_load(b.origin + i)))
        ended |= v_lanes(ends | v_at_least(count, cap)) << i

        age, q = v_load(b.state[AGE] + i), v_load(b.q_repair + i)
        age += a.gap
        if effects == SCALED:
            age *= q
            v_store(b.total + i, v_load(b.q_total + i) * (v_load(b.total + i) + v_load(drawn + i)))
        elif effects == ANCHORED:
            after_action, after_pm = v_load(b.after_action + i), v_load(b.after_pm + i)
            anchor = anchor_of(repair, after_action, after_pm)
            if stops:
                anchor = v_pick(acts, anchor_of(pm, after_action, after_pm), anchor)
                q = v_pick(acts, v_load(b.q_pm + i), q)
            new = v_keep(~replaces, anchor + q * (age - anchor))
            paused = a.stopped & ~acts
            age = v_pick(paused, age, new) if pauses else new
            v_store(b.after_action + i, v_pick(paused, after_action, new) if pauses else new)
            if stops:
                v_store(b.after_pm + i, v_pick(acts, new, after_pm))
        v_store(b.state[AGE] + i, age)
    return in_use(b, ended)


cdef uint64_t step(Run* r, Lanes* b) noexcept nogil:
    """Gives the lanes whose paths have ended."""
    cdef uint64_t ended
    find_gaps(r, b)
    if r.integrates:
        expose(r, b)
    if r.effects == SCALED:
        ended = move(r, b, False, False, SCALED)
    elif r.effects == LAYERED:
        ended = move(r, b, True, True, LAYERED) if r.stops else move(r, b, False, False, LAYERED)
    elif r.marks_on == MARK_TIMES or r.shifts.bins:
        ended = move(r, b, True, True, ANCHORED)
    else:
        ended = move(r, b, True, False, ANCHORED) if r.stops else move(r, b, False, False, ANCHORED)
    update_state(r, b)
    if r.shifts.bins and r.form.gain == RESCALED:  # a run that only counts doesn't add it up
        find_spent(r, b)
    schedule(r, b)
    return ended
