# The rule BY_TABLE. It keeps an age of its own, by its own effects, so it runs on any model.
# repaircore/engine/decision_table.py explains the table.

cdef inline double table_place(const Table* t, double age) noexcept nogil:
    return lesser((sqrt(1 + age * t.inverse_scale) - 1) * t.inverse_step, t.ages - 1)


cdef inline Py_ssize_t table_line(const Table* t, Lanes* b, int i, double then) noexcept nogil:
    """Where the line for the second number of the state starts."""
    cdef double place = b.rule_second[i]
    if t.second == BY_PM_AGE:
        place = table_place(t, place)
    elif t.second == BY_TIME_LEFT:
        place = greater(1 - then / t.horizon, 0) * (t.lines - 1)
    return <Py_ssize_t>lesser(place + 0.5, t.lines - 1) * t.ages


cdef inline double age_after(
    int reach, double q, double before, double wait, double pm_age
) noexcept nogil:
    cdef double anchor = before if reach > 0 else pm_age if reach == SINCE_PM else 0
    return anchor + q * (before + wait - anchor)


cdef inline bint is_written_off(const Table* t, Lanes* b, int i) noexcept nogil:
    """Whether a failed system is replaced, going by the state that a repair would leave."""
    cdef double place = table_place(t, b.rule_age[i])
    cdef Py_ssize_t low = <Py_ssize_t>place, high = min(low + 1, t.ages - 1)
    cdef const double* margins = t.margins + table_line(t, b, i, b.now[i])
    if b.now[i] - b.origin[i] > t.last_repair:
        return True
    return margins[low] + (place - low) * (margins[high] - margins[low]) > 0


cdef inline void look_up(const Table* t, Lanes* b, int i) noexcept nogil:
    """Set the next action, counting from the last."""
    cdef Py_ssize_t node = table_line(t, b, i, b.acted[i])
    cdef double end = b.origin[i] + t.life, due
    node += <Py_ssize_t>(table_place(t, b.rule_age[i]) + 0.5)
    due, b.code[i] = b.acted[i] + t.waits[node], t.codes[node]
    if end < INFINITY and end - due < (t.grace if b.code[i] == <double>PM else 0):
        due, b.code[i] = end, REPLACEMENT
    b.due[i] = greater(due, b.now[i])


cdef void follow_table(Run* r, Lanes* b) noexcept nogil:
    """Move the rule's state past each event. A failure may become a replacement too."""
    cdef const Table* t = &r.table
    cdef uint64_t lanes = lanes_where(b, b.failed) | lanes_where(b, b.action)
    cdef double wait
    cdef int i
    while lanes:
        i = v_next_lane(&lanes)
        wait = b.now[i] - b.acted[i]
        if b.failed[i]:
            b.rule_age[i] = age_after(t.reach[0], t.q[0], b.rule_age[i], wait, b.rule_second[i])
            b.rule_second[i] += t.second == BY_COUNT
            if is_written_off(t, b, i):
                b.action[i], b.origin[i] = REPLACEMENT, b.now[i]
                b.state[AGE][i] = b.after_action[i] = b.after_pm[i] = 0
            elif t.keeps_due:
                continue
        elif b.action[i] != <double>REPLACEMENT:
            b.rule_age[i] = age_after(t.reach[1], t.q[1], b.rule_age[i], wait, b.rule_second[i])
            if t.second == BY_PM_AGE:
                b.rule_second[i] = b.rule_age[i]
        if b.action[i] == <double>REPLACEMENT:
            b.rule_age[i] = b.rule_second[i] = 0
        b.acted[i] = b.now[i]
        look_up(t, b, i)


cdef void begin_table(Run* r, Lanes* b, int64_t first_line) noexcept nogil:
    cdef const double* start
    cdef int i
    for i in range(b.used):
        b.rule_age[i], b.acted[i] = 0, b.now[i]
        if r.rule_starts:
            start = rule_start(r, first_line + i)
            b.rule_age[i], b.acted[i] = start[RULE_AGE], b.now[i] - start[RULE_SINCE]
        look_up(&r.table, b, i)
