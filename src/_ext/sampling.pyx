"""Inversion sampling of whole paths. Each SIMD lane takes the next path as soon as it is free."""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, NAN, expm1, fabs, lgamma, log1p, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from codes cimport *
from form cimport *
from hazard cimport *
from simd cimport *
from vmath cimport *
from xoshiro cimport next_words, splitmix, uniform

include "lanes.pxi"
include "splines.pxi"
include "waits.pxi"
include "rescaled.pxi"
include "tables.pxi"
include "effects.pxi"
include "factors.pxi"
include "shifts.pxi"
include "rules.pxi"
include "step.pxi"
include "parts.pxi"
include "ledger.pxi"
include "outputs.pxi"
include "queue.pxi"


cdef enum:
    STALL_STEPS = 1024  # a path whose clock stands still for so many steps will never end
    POLL_EFFORT = 32768  # a few hundredths of a second, in steps of the cheapest kind


cdef int check_progress(Run* r, Lanes* b, int64_t steps, int64_t* next_check) noexcept nogil:
    """Give up on a path that has stalled or run too long. Each is checked by its own steps."""
    cdef int64_t limit = <int64_t>lesser(r.max_steps, 1e18) + 1, taken, others
    cdef int64_t wait = min(limit, STALL_STEPS)
    cdef bint stalled
    cdef int i
    for i in range(b.used):
        taken, stalled = steps - b.began[i], False
        if taken % STALL_STEPS == 0:
            stalled = taken > STALL_STEPS and r.cap == INFINITY and not b.now[i] > b.seen[i]
            b.seen[i] = b.now[i]
        if stalled or taken >= limit:
            others = taken - <int64_t>b.count[i] - (b.mark[i] if r.marks_on == MARK_TIMES else 0)
            return TOO_MANY_ACTIONS if others > b.count[i] else TOO_MANY_FAILURES
        wait = min(wait, limit - taken, STALL_STEPS - taken % STALL_STEPS)
    next_check[0] = steps + wait
    return DONE


cdef inline void start_lane(Run* r, Queue* q, Lanes* b, int i, int64_t steps) noexcept nogil:
    """The queues of a machine's parts follow its own. They go first, as its rule reads them."""
    cdef int p
    for p in range(r.n_parts):
        start_path(r.parts + p, q + 1 + p, b.parts[p], i, steps)
    start_path(r, q, b, i, steps)


cdef inline void finish_lane(Run* r, Lanes* b, int i) noexcept nogil:
    cdef int p
    write_path(r, b, i)
    for p in range(r.n_parts):
        write_path(r.parts + p, b.parts[p], i)


cdef void close_lane(Run* r, Lanes* b, int i) noexcept nogil:
    """Give up a lane, and move the last one's path into it."""
    cdef int p
    use_lanes(b, b.used - 1)
    if i < b.used:
        copy_lane(r, b, i, b.used)
    for p in range(r.n_parts):
        close_lane(r.parts + p, b.parts[p], i)


cdef inline void refill(Run* r, Queue* q, Lanes* b, uint64_t ended, int64_t steps) noexcept nogil:
    """Start new paths in the lanes that have ended. Once there are none, close the gaps."""
    cdef int i
    while ended and q.path < r.paths:
        i = v_next_lane(&ended)
        finish_lane(r, b, i)
        start_lane(r, q, b, i, steps)
    while ended:
        i = v_pop_lane(&ended)
        finish_lane(r, b, i)
        close_lane(r, b, i)


cdef int64_t open_run(Run* r, Queue* q, Lanes* b) noexcept nogil:
    """Make a run and its parts ready. Gives the effort of a step, in steps of the cheapest kind."""
    cdef int64_t effort
    cdef int p
    choose_features(r)
    effort = (r.form.terms + r.form.rows // 16) * (1 if r.inverts else 64)
    effort *= 8 if is_tabulated(&r.form) else 1  # its lanes may all need the exact hazard
    for p in range(r.n_parts):
        r.parts[p].integrates = r.integrates
        effort += open_run(r.parts + p, q + 1 + p, b.parts[p])
    open_queue(r, q)
    set_constants(r, b)
    use_lanes(b, <int>min(r.paths, LANES))
    return effort


cdef int run_paths(Run* r, Queue* q, Lanes* b, object poll_interrupt) except -1 nogil:
    cdef int64_t steps = 0, next_check = 0, effort = 0, weight = open_run(r, q, b)
    cdef uint64_t ended
    cdef int i, p, status
    for i in range(b.used):
        start_lane(r, q, b, i, 0)
    while b.used:
        if steps == next_check:
            status = check_progress(r, b, steps, &next_check)
            if status != DONE:
                return status
        ended = step_parts(r, b) if r.n_parts else step(r, b)
        ended |= write_step(r, b)
        if r.form.frail and r.rule != NO_RULE:
            begin_lives(r, b, ended)
        for p in range(r.n_parts):
            if r.parts[p].form.frail:
                begin_lives(r.parts + p, b.parts[p], ended)
        if r.shifts.bins:
            shift_levels(r, b, ended)
            for p in range(r.n_parts):
                shift_levels(r.parts + p, b.parts[p], ended)
        steps += 1
        refill(r, q, b, ended, steps)
        effort += weight
        if effort > POLL_EFFORT:
            effort = 0
            with gil:
                poll_interrupt()
    return DONE


cdef void* address(array, dtype, Py_ssize_t size, bint writes) except? NULL:
    """Where a checked array starts, or NULL for None."""
    cdef Py_buffer view
    cdef void* start
    if array is None:
        return NULL
    flags = array.flags
    if array.dtype != dtype or not flags.c_contiguous or array.size < size:
        raise ValueError("an array has the wrong type, layout or size")
    if writes and not flags.writeable:
        raise ValueError("an output array is read-only")
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    start = view.buf
    PyBuffer_Release(&view)
    return start


cdef void* allocate(list memory, size_t size) except NULL:
    """Zeroed bytes that start a cache line, and live as long as `memory`."""
    memory.append(bytearray(size + 64))
    return <void*>((<size_t><char*>memory[len(memory) - 1] + 63) & ~<size_t>63)


cdef Lanes* new_lanes(list memory, int rows) except NULL:
    return <Lanes*>allocate(memory, sizeof(Lanes) + rows * LANES * sizeof(double))


cdef int read_lines(Run* r, job, own) except -1:
    """`own` is the job itself, or one of its parts."""
    r.form, r.key, r.cap, r.survives = read_form(own.form), own.key, own.cap, job.survives
    r.frailty_key = splitmix(~<uint64_t>(r.key if own.frailty_key is None else own.frailty_key), 0)
    r.repeat, r.skip = job.repeat, r.first - job.first_path
    if r.skip < 0 or r.repeat < 1 or r.paths < 1:
        raise ValueError("the paths lie outside the job")
    r.lines = (r.skip + r.paths - 1) // r.repeat + 1
    r.starts = <double*>address(own.starts, np.float64, r.lines * (STATE + r.form.rows), False)
    theta = own.theta
    slots = max([EFFECTS] + [r.form.slot[code] + 1 for code in range(r.form.codes)])
    if theta.ndim not in (1, 2) or theta.shape[theta.ndim - 1] < slots:
        raise ValueError("theta lacks parameters that the form needs")
    if theta.ndim == 2 and len(theta) != len(own.starts):
        raise ValueError("theta and starts differ in their numbers of lines")
    r.theta_stride = theta.shape[1] if theta.ndim == 2 else 0
    r.theta = <double*>address(theta, np.float64, r.lines * r.theta_stride, False)
    if own.levels is not None:
        read_shifts(&r.shifts, own.levels, r.lines)
    return 0


cdef int read_shifts(Shifts* s, levels, Py_ssize_t lines) except -1:
    draws, s.bins = levels.slacks.shape
    s.edges = <double*>address(levels.edges, np.float64, s.bins, False)
    s.slacks = <double*>address(levels.slacks, np.float64, 0, False)
    s.phases = <double*>address(levels.phases, np.float64, lines, False)
    s.draws = <int64_t*>address(levels.draws, np.int64, lines, False)
    if levels.draws.min() < 0 or levels.draws.max() >= draws:
        raise ValueError("a line has no such draw of the level")
    return 0


cdef int read_table(Table* t, table) except -1:
    t.lines, t.ages = table.waits.shape
    if t.lines < 1 or t.ages < 1:
        raise ValueError("the table is empty")
    t.waits = <double*>address(table.waits, np.float64, t.lines * t.ages, False)
    t.codes = <int32_t*>address(table.codes, np.int32, t.lines * t.ages, False)
    t.margins = <double*>address(table.margins, np.float64, t.lines * t.ages, False)
    t.inverse_scale, t.inverse_step = 1 / table.scale, 1 / table.step
    (t.reach[0], t.q[0]), (t.reach[1], t.q[1]) = table.repair, table.pm
    t.second, t.horizon, t.keeps_due = table.second, table.horizon, table.keeps_due
    t.life, t.grace, t.last_repair = table.life, table.grace, table.last_repair
    return 0


cdef int read_rule(Run* r, rule) except -1:
    r.level, r.cycles, r.typical = rule.level, rule.cycles, rule.typical
    r.n_times = len(rule.times)
    r.rule = NO_RULE if rule.kind == TIMES and r.n_times == 0 else rule.kind
    r.repeats = r.rule != TIMES or rule.repeats
    r.times = <double*>address(rule.times, np.float64, r.n_times, False)
    r.codes = <int32_t*>address(rule.codes, np.int32, r.n_times, False)
    r.rule_starts = <double*>address(rule.starts, np.float64, r.lines * RULE_COLUMNS, False)
    if r.rule == BY_TABLE:
        read_table(&r.table, rule.table)
    if r.rule_starts and r.rule != NO_RULE:
        r.has_deadlines = rule.starts[:, DEADLINE].min() < INFINITY
        columns = [FIRST_TURN] if r.rule == TIMES else [RULE_AGE, RULE_SECOND]
        if not (rule.starts[:, columns] >= 0).all():
            raise ValueError("the rule's own state must not be negative")
    if not r.repeats and (not r.rule_starts or rule.starts[:, LAST_TURN].max() > r.n_times):
        raise ValueError("each line needs its share of the rule's times")
    return 0


cdef int read_peaks(Run* r, own, list memory) except -1:
    peaks = np.ascontiguousarray(own.peak, np.float64)
    memory.append(peaks)
    r.peak_stride = peaks.size > 1
    if (r.peak_stride or r.theta_stride) and peaks.size != len(own.starts):
        raise ValueError("the rule needs the intensity's peak for each line of starts")
    r.peaks = <double*>address(peaks, np.float64, 1, False)
    return 0


cdef int read_marks(Run* r, marks, sums) except -1:
    r.marks, r.stride, r.n_down = marks.count, marks.stride, len(marks.down)
    r.marks_on = NO_MARKS if sums is None or r.marks < 1 else marks.on
    r.checks = <double*>address(marks.times, np.float64, r.marks * (marks.on == MARK_TIMES), False)
    r.down = <double*>address(marks.down, np.float64, 0, False)
    r.batches = 1 if sums is None else max(len(sums), 1)
    r.weighs = sums is not None and marks.ledger is not None
    if r.weighs:
        r.discount, r.repair_time, r.pm_time, r.calendar_horizon = marks.ledger
    r.totals = (<int>LEDGER_SUMS if r.weighs else <int>SUMS) + PART_SUMS * r.n_parts
    r.sums = <double*>address(sums, np.float64, r.marks * r.totals * r.batches, True)
    return 0


cdef int read_by_path(Run* r, int line, counts, exposures, later) except -1:
    """Take one line of each of the outputs that have a number for each path."""
    cdef Py_ssize_t skip = line * r.paths, size = skip + r.paths
    if counts is not None:
        r.counts = <int64_t*>address(counts, np.int64, size, True) + skip
    if exposures is not None:
        r.exposures = <double*>address(exposures, np.float64, size, True) + skip
    if later is not None and r.form.frail:
        r.later = <double*>address(later, np.float64, size, True) + skip
    if r.later and not r.exposures:
        raise ValueError("later needs exposures")
    return 0


cdef int read_part(Run* part, Run* r, job, own, list memory) except -1:
    part.first, part.paths, part.batches = r.first, r.paths, 1
    read_lines(part, job, own)
    part.rule, part.cycles, part.repeats = AS_MACHINE, INFINITY, True
    part.weighs, part.discount = r.weighs, r.discount
    if r.rule == AT_INTENSITY:
        read_peaks(part, own, memory)
    return 0


cdef Lanes* new_tables(Run* r, Queue* q, own, list memory) except NULL:
    """Give a run its splines and the table of its queue. Gives the table of its paths."""
    cdef int rows = extra_rows(&r.form)
    for term, panels in enumerate(own.splines):
        memory.append(read_splines(r, term, panels))
    q.rows = <int*>allocate(memory, sizeof(int) * (sizeof(Lanes) // (8 * LANES) + rows))
    q.ready = new_lanes(memory, rows)
    return new_lanes(memory, rows)


def run(
    job, int64_t first, int64_t paths, poll, *,
    counts=None, exposures=None, later=None, tallies=None, edges=None, sums=None, cursor=None,
    time=None, code=None, part=None,
):
    """Simulate `paths` paths of a `Paths`, from number `first`, into the arrays that are given.

    `job.theta` is one line of parameters, or a line for each line of `job.starts`. In that case a
    rule that goes by the intensity needs a `peak` for each line too.

    `counts` takes the failures on each path, and `tallies[kind, period, path]` the same by period.
    If it has four kinds, the others are PMs, replacements, and failures that end in one. The
    periods are equal, unless `edges` gives the times before the horizon at which they meet.
    `exposures` takes each path's integrated intensity. `sums[total, mark, batch]` has the totals
    at each mark added to it, with path p in batch p mod their number. `cursor` moves on by one
    for each event of a path, after the event is written there in `time`, `code` and `part`. `poll`
    is called now and then, and may raise.

    If the form is frail and `later` is given, `exposures` has only the first life's integral, and
    each later life's integral x adds log1p(variance x) / variance to `later`.

    If the job has `parts`, then `counts`, `exposures` and `later` have a line for the machine and
    one for each part. `tallies` has a first axis by part, over which planned work is spread. `sums`
    has three more totals for each part, as `add_parts` lays them out.

    A path depends on the key and its number, and on whether `sums` or `exposures` are given: with
    either, its n-th failure uses its n-th random draw under any rule.

    Gives DONE, TOO_MANY_FAILURES or TOO_MANY_ACTIONS.
    """
    memory = []
    cdef int p, status, n_parts = len(job.parts)
    cdef Run* r = <Run*>allocate(memory, sizeof(Run) * (1 + n_parts))
    cdef Queue* q = <Queue*>allocate(memory, sizeof(Queue) * (1 + n_parts))
    cdef Lanes* b
    r.first, r.paths, r.n_parts, r.parts = first, paths, n_parts, r + 1
    rule, marks = job.rule, job.marks
    read_lines(r, job, job)
    read_rule(r, rule)
    if r.rule == AT_INTENSITY and not n_parts:
        read_peaks(r, job, memory)
    # A path's totals lie side by side while it runs, so that a mark touches one cache line.
    by_batch = None if sums is None else np.zeros(sums.shape[::-1])
    read_marks(r, marks, by_batch)
    r.max_steps = job.max_events + len(marks.times) + r.shifts.bins

    r.kinds, r.periods = 1, 1
    if tallies is not None:
        r.kinds, r.periods = tallies.shape[tallies.ndim - 3], tallies.shape[tallies.ndim - 2]
    if r.kinds not in (1, 4) or r.periods < 1:
        raise ValueError("tallies needs one kind or four, and a period")
    size = max(n_parts, 1) * r.kinds * r.periods * paths
    r.tallies = <int32_t*>address(tallies, np.int32, size, True)
    r.edges = <double*>address(edges, np.float64, r.periods - 1, False)
    r.cursor = <int64_t*>address(cursor, np.int64, paths, True)
    size = 0 if time is None else len(time)
    r.out_time = <double*>address(time, np.float64, 0, True)
    r.out_code = <int32_t*>address(code, np.int32, size, True)
    r.out_part = <int32_t*>address(part, np.int32, size, True)
    read_by_path(r, 0, counts, exposures, later)

    b = new_tables(r, q, job, memory)
    b.parts = <Lanes**>allocate(memory, 2 * n_parts * sizeof(Lanes*))
    q.ready.parts = b.parts + n_parts
    for p, own in enumerate(job.parts):
        read_part(r.parts + p, r, job, own, memory)
        read_by_path(r.parts + p, 1 + p, counts, exposures, later)
        b.parts[p] = new_tables(r.parts + p, q + 1 + p, own, memory)
        q.ready.parts[p] = q[1 + p].ready
    with nogil:
        status = run_paths(r, q, b, poll)
    if sums is not None:
        sums += by_batch.T
    return status


def ceiling(int64_t steps):
    """Only the draw, the two logs and the exp that a Weibull failure needs, for the benchmark.

    Does `steps` of them in each lane, and gives how many that is.
    """
    memory = []
    cdef Lanes* b = new_lanes(memory, 0)
    cdef int i
    use_lanes(b, LANES)
    for i in range(4 * LANES):
        b.words[i] = splitmix(0, i)
    for _ in range(steps):
        draw(b, b.gap, False, False)
        v_power_array(b.gap, b.gap, 0.4, LANES)
    return steps * LANES
