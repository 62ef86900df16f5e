# Writing out what a step found. Each function visits only the lanes that have something to write.

cdef inline void record(Run* r, int64_t path, double time, int code, int part) noexcept nogil:
    if r.out_time:
        r.out_time[r.cursor[path]], r.out_code[r.cursor[path]] = time, code
    if r.out_part:
        r.out_part[r.cursor[path]] = part
    r.cursor[path] += 1


cdef void record_events(Run* r, Lanes* b) noexcept nogil:
    cdef uint64_t lanes = lanes_where(b, b.failed)
    cdef int i
    while lanes:
        i = v_next_lane(&lanes)
        record(r, b.path[i], b.now[i], FAILURE, <int>b.failing[i])
    lanes = lanes_where(b, b.action) if r.stops else 0
    while lanes:
        i = v_next_lane(&lanes)
        record(r, b.path[i], b.now[i], <int>b.action[i], -1)


cdef void tally(Run* r, Lanes* b) noexcept nogil:
    """Count each new event in its period."""
    cdef int period[LANES]
    cdef int failed[LANES]
    cdef int32_t* tallies = r.tallies
    cdef int64_t paths = r.paths, size = r.periods * paths, cell
    cdef double periods = r.periods, edge
    cdef uint64_t lanes
    cdef int i, j
    for i in range(width(b)):
        period[i] = <int>lesser(periods - 1, greater(b.now[i] * periods / b.horizon[i], 0))
        failed[i] = <int>b.failed[i]
    if r.edges:
        memset(period, 0, sizeof(period))
        for j in range(r.periods - 1):
            edge = r.edges[j]
            for i in range(width(b)):  # an action that falls on an edge may be rounded to before it
                period[i] += b.now[i] >= b.horizon[i] * (1 - 1e-12) - edge
    if r.n_parts:  # each part has its own run of kinds
        for i in range(width(b)):
            period[i] += failed[i] * <int>b.failing[i] * r.kinds * r.periods
    for i in range(b.used):
        tallies[period[i] * paths + b.path[i]] += failed[i]
    lanes = lanes_where(b, b.action) if r.kinds > 1 and r.stops else 0
    while lanes:
        i = v_next_lane(&lanes)
        cell = period[i] * paths + b.path[i]
        tallies[cell + size * (1 if b.action[i] >= <double>PM else 2)] += 1
        tallies[cell + size * 3] += failed[i]


cdef void add_parts(Run* r, Lanes* b, int i, double* sums) noexcept nogil:
    """Add each part's failures, then each one's exposure, then each one's fatal failures."""
    cdef Lanes* own
    cdef int p, n = r.n_parts
    for p in range(n):
        own = b.parts[p]
        sums[p] += own.worth[SUM_FAILURES][i] if r.weighs else own.count[i]
        sums[n + p] += own.worth[SUM_EXPOSURE][i] if r.weighs else own.exposure[i]
        sums[2 * n + p] += own.worth[SUM_FATAL][i]


cdef inline void add_mark(Run* r, Lanes* b, int i) noexcept nogil:
    cdef double* sums = r.sums + (b.batch[i] * r.marks + b.mark[i]) * r.totals
    cdef Py_ssize_t repairs
    cdef int total
    b.mark[i] += 1
    if r.n_parts:
        add_parts(r, b, i, sums + r.totals - PART_SUMS * r.n_parts)
    if r.weighs:
        for total in range(LEDGER_SUMS):
            sums[total] += b.worth[total][i]
        return
    sums[SUM_TIME] += b.now[i]
    sums[SUM_FAILURES] += b.count[i]
    sums[SUM_EXPOSURE] += b.exposure[i]
    sums[SUM_PMS] += b.pms[i]
    if r.n_down:  # the failure that ends a cycle is followed by a replacement, not by a repair
        repairs = <Py_ssize_t>b.count[i] - (r.marks_on == MARK_FAILURES)
        sums[SUM_DOWN] += r.down[min(max(repairs, 0), r.n_down - 1)]


cdef inline uint64_t lanes_at_mark(Run* r, Lanes* b) noexcept nogil:
    cdef Words on_failures = v_mask(r.marks_on == MARK_FAILURES or r.marks_on == MARK_EVENTS)
    cdef Words on_actions = v_mask(r.marks_on == MARK_ACTIONS or r.marks_on == MARK_EVENTS)
    cdef Words failed, counts, reached
    cdef Vector events, stride = v_splat(r.stride)
    cdef bint timed = r.marks_on == MARK_TIMES
    cdef uint64_t lanes = 0
    cdef int i, k
    for k in range(4 * b.groups):
        i = k * V_WIDTH
        if timed:
            reached = v_at_least(v_load(b.now + i), v_load(b.check + i))
        elif r.marks_on == MARK_REPLACEMENTS:
            reached = is_replaced(b, i)
        else:
            failed = is_set(b.failed + i)
            counts = (failed & on_failures) | (~failed & is_set(b.action + i) & on_actions)
            events = v_load(b.since_mark + i) + v_keep(counts, v_splat(1))
            reached = v_at_least(events, stride)
            v_store(b.since_mark + i, v_keep(~reached, events))
        lanes |= v_lanes(reached) << i
    return in_use(b, lanes)


cdef uint64_t add_marks(Run* r, Lanes* b) noexcept nogil:
    """The totals at a mark leave out a PM done there. Gives the lanes that are past their last."""
    cdef uint64_t lanes = lanes_at_mark(r, b), ended = 0
    cdef int i, p
    if r.weighs:
        for p in range(r.n_parts):
            memcpy(b.parts[p].worth[SUM_WEIGHT], b.worth[SUM_WEIGHT], LANES * sizeof(double))
            weigh_step(r.parts + p, b.parts[p])
        weigh_step(r, b)
    while lanes:
        i = v_next_lane(&lanes)
        add_mark(r, b, i)
        if r.marks_on == MARK_TIMES:
            while b.mark[i] < r.marks and r.checks[b.mark[i]] <= b.now[i]:
                add_mark(r, b, i)
            b.check[i] = r.checks[min(b.mark[i], r.marks - 1)]
        ended |= <uint64_t>(b.mark[i] == r.marks) << i
    for i in range(width(b)):
        b.pms[i] += 1.0 if b.action[i] >= <double>PM else 0.0
    if r.weighs:
        weigh_stops(r, b)
    return ended


cdef inline uint64_t write_step(Run* r, Lanes* b) noexcept nogil:
    """Gives the lanes that have no more to write."""
    if r.tallies:
        tally(r, b)
    if r.cursor:
        record_events(r, b)
    return add_marks(r, b) if r.sums else 0


cdef inline void write_path(Run* r, Lanes* b, int i) noexcept nogil:
    if r.counts:
        r.counts[b.path[i]] = <int64_t>b.count[i]
    if r.later:
        close_life(r, b, i)
    elif r.exposures:
        r.exposures[b.path[i]] = b.exposure[i]
    if r.sums:  # a path that ended early keeps its totals at the later marks
        while b.mark[i] < r.marks:
            add_mark(r, b, i)
    if r.cursor and b.count[i] < r.cap and not (r.n_parts and b.now[i] < b.horizon[i]):
        record(r, b.path[i], b.horizon[i], END, -1)
