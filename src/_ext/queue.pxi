# The paths that wait for a lane. Their lines are prepared in a second table, a line to a lane, so
# that starting a path is a copy of the rows that the run reads.

cdef struct Queue:
    Lanes* ready
    int64_t path, line  # the next path, and the line of the last one
    int column  # where that line is in `ready`
    int64_t left  # how many more paths that line has
    int64_t batch  # of the next path
    double slacks[LANES]  # of the first life of path p, at p mod LANES
    int* rows  # where each row starts: those that a path changes, then a line, then the rest
    int path_rows, line_rows, all_rows


cdef inline void list_rows(Queue* q, const void* first, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        q.rows[q.all_rows] = (<const char*>first - <const char*>q.ready) + j * LANES * 8
        q.all_rows += 1


cdef void list_parameters(Run* r, Queue* q) noexcept nogil:
    cdef Form* f = &r.form
    cdef Lanes* b = q.ready
    cdef int term, code
    for term in range(min(f.terms, 2)):
        list_rows(q, &b.baselines[term], 4 + (term_kind(f, term) == GAMMA))
    list_rows(q, b.own, GAIN_TERMS if f.gain == MIXTURE else uses_own(f) + (f.gain == RESCALED))
    list_rows(q, b.q_repair, 1)
    list_rows(q, b.q_total, r.effects == SCALED)
    for code in range(PM, f.codes):
        list_rows(q, q_row(r, b, code), 1)


cdef void choose_rows(Run* r, Queue* q) noexcept nogil:
    cdef Form* f = &r.form
    cdef Lanes* b = q.ready
    cdef bint has_gain = f.gain or f.speeds, has_rule = r.rule != NO_RULE
    cdef int first_row = AGE + 1 if r.effects == LAYERED else f.others
    q.all_rows = 0
    list_rows(q, b.now, 1)
    list_rows(q, b.count, 1)
    list_rows(q, b.state[CLOCK], 3 * r.has_clocks)
    list_rows(q, b.state[AGE], 1)
    list_rows(q, row(b, first_row), f.rows - first_row)
    list_rows(q, b.total, r.effects == SCALED)
    list_rows(q, b.after_action, r.effects == ANCHORED and f.depth > 0)
    list_rows(q, b.after_pm, r.effects == ANCHORED and f.tracks_pm)
    list_rows(q, b.log_multiplier, has_gain)
    list_rows(q, b.speed, f.speeds)
    list_rows(q, b.spent, f.gain == RESCALED)
    list_rows(q, b.due, has_rule)
    list_rows(q, b.turn, has_rule)
    list_rows(q, b.origin, has_rule)
    list_rows(q, b.code, r.rule == TIMES or r.rule == BY_TABLE or r.has_deadlines)
    list_rows(q, b.deadline, r.has_deadlines)
    list_rows(q, b.rule_age, 3 * (r.rule == BY_TABLE))
    list_rows(q, b.rule_second, r.rule == AT_FAILURE)
    list_rows(q, b.worth, (LEDGER_SUMS + 1) * r.weighs)
    list_rows(q, b.horizon, r.weighs)
    list_rows(q, b.failed, r.integrates)
    list_rows(q, b.exposure, r.integrates)
    if r.sums:
        list_rows(q, b.pms, 1)
        list_rows(q, b.mark, 1)
        list_rows(q, &b.check[0] if r.marks_on == MARK_TIMES else &b.since_mark[0], 1)
    q.path_rows = q.all_rows

    list_rows(q, b.horizon, not r.weighs)
    list_rows(q, &b.covariate[0] if has_gain else &b.log_multiplier[0], 1)
    list_rows(q, b.last_turn, r.rule == TIMES)
    list_rows(q, b.peak, r.peaks != NULL)
    q.line_rows = q.all_rows
    list_parameters(r, q)
    if r.theta_stride:
        q.line_rows = q.all_rows


cdef void set_constants(Run* r, Lanes* b) noexcept nogil:
    """Fill the rows of a zeroed table that a run may read and never write."""
    cdef double check = r.checks[0] if r.marks_on == MARK_TIMES else INFINITY
    cdef int i
    for i in range(LANES):
        b.due[i], b.code[i], b.check[i], b.line[i] = INFINITY, PM, check, -1
        b.speed[i] = b.q_pm[i] = b.slack[i] = b.worth[SUM_WEIGHT][i] = 1
        b.shift[i], b.level_slack[i] = INFINITY, 1
        b.failed[i] = 1  # so that a new path draws, and its first action is worked out


cdef void load_parameters(Run* r, Lanes* b, int64_t first_line) noexcept nogil:
    cdef Form* f = &r.form
    cdef const double* theta = r.theta + first_line * r.theta_stride
    cdef Py_ssize_t stride = r.theta_stride
    cdef double* q
    cdef int i, term, code
    for term in range(min(f.terms, 2)):
        for i in range(b.used):
            put_baseline(&b.baselines[term], i, term_baseline(f, theta + i * stride, term))
    if uses_own(f):
        for i in range(b.used):
            gain_terms(f, theta + i * stride + OWN, b.own + i, LANES)
    if f.gain == RESCALED:
        for i in range(b.used):
            b.own[LANES + i] = lgamma(1 + 1 / b.own[i]) if stride or i == 0 else b.own[LANES]
    for code in range(f.codes):
        if code == FAILURE or code >= PM:
            q = q_row(r, b, code)
            for i in range(b.used):
                q[i] = retained(f, theta + i * stride, code)
    if r.effects == SCALED:
        memcpy(b.q_total, b.q_repair, sizeof(b.q_total))
        v_log_array(b.q_total, width(b), False)
        for i in range(width(b)):
            b.q_total[i] *= b.baselines[0].p1[i]
        v_exp_array(b.q_total, width(b), False)


cdef void prepare_lines(Run* r, Lanes* b, int64_t first_line, bint with_parameters) noexcept nogil:
    cdef Form* f = &r.form
    cdef const double* start
    cdef double room[LANES]
    cdef int i, j, rows = f.rows
    use_lanes(b, <int>min(r.lines - first_line, LANES))
    if with_parameters:
        load_parameters(r, b, first_line)
    for i in range(b.used):
        start = r.starts + (first_line + i) * (STATE + rows)
        b.now[i], b.horizon[i] = start[BEGIN], start[HORIZON]
        b.log_multiplier[i] = b.covariate[i] = start[LOG_MULTIPLIER]
        for j in range(rows):
            row(b, j)[i] = start[STATE + j]
    if f.gain or f.speeds:
        set_gain(r, b)
    if f.gain == RESCALED:
        find_spent(r, b)
    if r.effects == SCALED:
        usual_totals(b, &b.baselines[0], hazard_age(r, b, 0, room), b.total)
    if r.effects == ANCHORED and f.depth:
        memcpy(b.after_action, row(b, AGE + 1), sizeof(b.after_action))
    if r.effects == ANCHORED and f.tracks_pm:
        memcpy(b.after_pm, row(b, AGE + f.depth + 1), sizeof(b.after_pm))
    if r.rule != NO_RULE:
        begin_rule(r, b, first_line)


cdef void open_queue(Run* r, Queue* q) noexcept nogil:
    q.path, q.line, q.left = 0, r.skip // r.repeat, r.repeat - r.skip % r.repeat
    q.column, q.batch = 0, r.first % r.batches
    choose_rows(r, q)
    set_constants(r, q.ready)
    prepare_lines(r, q.ready, q.line, True)


cdef inline void prefetch_line(const double* lines, int64_t line, Py_ssize_t size) noexcept nogil:
    """Its first 16 numbers, which are all that most forms have."""
    v_prefetch(lines + line * size)
    v_prefetch(lines + line * size + min(size // 2, 8))


cdef inline void start_path(Run* r, Queue* q, Lanes* b, int i, int64_t steps) noexcept nogil:
    """Give lane i the next path, after this many steps of the run."""
    cdef uint64_t key = r.key, path = r.first + q.path
    cdef const int* rows = q.rows
    cdef const char* source
    cdef char* to = <char*>b + 8 * i
    cdef int j, count
    if q.left == 0:
        q.line, q.column, q.left = q.line + 1, (q.column + 1) % LANES, r.repeat
        if q.column == 0:
            prepare_lines(r, q.ready, q.line, r.theta_stride != 0)
        if q.line + LANES < r.lines:  # so that the next table's lines are in the cache by then
            prefetch_line(r.starts, q.line + LANES, STATE + r.form.rows)
            prefetch_line(r.theta, q.line + LANES, r.theta_stride)
    source = <const char*>q.ready + 8 * q.column
    count = q.path_rows if b.line[i] == q.line else q.line_rows if steps else q.all_rows
    b.path[i], b.line[i], b.began[i] = q.path, q.line, steps
    if r.sums:
        b.batch[i], q.batch = q.batch, q.batch + 1 if q.batch + 1 < r.batches else 0
    if r.form.frail:
        b.life[i], b.next_slack[i] = 0, 0
        if not r.survives:
            if q.path & (LANES - 1) == 0:
                first_factors(r, q.path, q.slacks)
            b.slack[i] = q.slacks[q.path & (LANES - 1)]
    q.path, q.left = q.path + 1, q.left - 1
    for j in range(4):
        b.words[j * LANES + i] = splitmix(key, 4 * path + j)
    for j in range(count):
        memcpy(to + rows[j], source + rows[j], 8)
    if r.shifts.bins:
        begin_level(r, b, i)
