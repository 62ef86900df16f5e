# The sampler's two structures: what a run is asked to do, and a table with a lane for each path
# that is under way.
#
# Loops run over the lanes with no branch. A mask is a row that is 0 where it doesn't hold, and a
# set of lanes is a word with a bit for each. No lane's result depends on its neighbours.

cdef enum:
    GROUP = 4 * V_WIDTH  # lanes that go through a log or an exp together, to hide its latency
    VECTORS = LANES // V_WIDTH  # in a row

cdef enum:  # how the step applies the effects of events
    SCALED  # to a Weibull's H, which each repair multiplies by a constant
    ANCHORED  # to one age, which moves towards 0 or what the last action or PM left
    LAYERED  # to any state, by the updates of form.pxd

cdef enum:
    AS_MACHINE = BY_TABLE + 1  # the rule of a part, which does whatever its machine does


cdef struct Table:
    const double* waits
    const int32_t* codes
    const double* margins
    Py_ssize_t lines, ages
    double inverse_scale, inverse_step, horizon
    int second
    int reach[2]  # of a repair and of a PM
    double q[2]
    double life, grace, last_repair
    bint keeps_due


cdef struct Splines:  # of a lognormal or gamma baseline
    const double* panels[SHAPE_PANELS]
    bint by_shape  # else the first panel serves every lane


cdef struct Shifts:  # of a moving level
    Py_ssize_t bins  # 0 if there is none
    const double* edges  # where each bin ends, on the fleet's clock
    const double* slacks  # 1 over the level, by draw and bin
    const double* phases  # by line: the fleet's clock at the line's time 0
    const int64_t* draws  # by line


cdef struct Run:
    Form form
    Splines splines[2]
    const double* theta
    Py_ssize_t theta_stride  # from one line to the next, or 0 if they share their parameters
    const double* starts
    uint64_t key, frailty_key
    int64_t first, paths, lines
    int64_t repeat, skip  # path i starts from line (skip + i) // repeat
    double cap, max_steps
    bint survives
    int n_parts  # 0, unless it stands for a machine: see parts.pxi
    Run* parts
    Shifts shifts

    int rule
    double level, cycles, typical
    const double* peaks
    Py_ssize_t peak_stride  # as `theta_stride`
    const double* times
    const int32_t* codes
    const double* rule_starts  # a line for each line of `starts`; NULL for new systems
    Py_ssize_t n_times
    Table table
    bint has_deadlines
    bint repeats  # whether the rule starts again in each life

    int marks_on
    Py_ssize_t marks, n_down, batches, totals
    double stride
    const double* checks
    const double* down
    double* sums  # by batch, mark and total
    bint weighs, calendar_horizon  # whether it keeps a ledger, and stops count towards the horizon
    double discount, repair_time, pm_time

    int64_t* counts
    double* exposures
    double* later
    int32_t* tallies
    const double* edges  # between periods, as times before the horizon; NULL for equal periods
    int periods, kinds
    int64_t* cursor
    double* out_time
    int32_t* out_code
    int32_t* out_part

    # What `choose_features` makes of the above.
    int effects
    int n_draws
    bint inverts  # whether a failure time has a closed form or a table
    bint integrates  # whether the integrated intensity is wanted
    bint stops  # whether a step can end in anything but a failure or the path's end
    bint has_slack  # whether a factor or a level divides the draws
    bint has_clocks  # whether anything reads the rows CLOCK, COUNT and SINCE


cdef struct Lanes:
    int used  # the lanes below this hold paths, and the others run on unread
    int groups  # how many groups of lanes that takes
    Lanes** parts  # the tables of a machine's parts
    int padding[12]  # so that each row starts a cache line

    uint64_t words[4 * LANES]  # of the generator
    int64_t path[LANES]
    int64_t line[LANES]
    int64_t began[LANES]  # the number of steps that the run had taken by then
    double seen[LANES]  # `now` at the last check for a stall

    double now[LANES]
    double horizon[LANES]
    double count[LANES]  # failures on the path
    double gap[LANES]  # to the next failure, and then the length of the step
    double failed[LANES]  # 1 if the step ended in a failure
    double failing[LANES]  # which part of a machine that was
    double action[LANES]  # the code of the PM or replacement that it ended in, or 0

    double due[LANES]  # the next action's time, and its code unless it ends a cycle
    double code[LANES]
    double turn[LANES]  # its place in the cycle, or in the rule's times
    double last_turn[LANES]  # one past the lane's share of those times
    double origin[LANES]  # when the system was new
    double deadline[LANES]  # when the first life ends at the latest
    double peak[LANES]  # the age after which the intensity stops rising

    double rule_age[LANES]  # a table's own state, and when it was last moved
    double rule_second[LANES]  # under AT_FAILURE, the failures that it has counted
    double acted[LANES]

    double worth[LEDGER_SUMS][LANES]
    double exposed[LANES]  # `exposure` as of the last step
    double exposure[LANES]  # the integrated intensity
    double pms[LANES]
    double check[LANES]  # the time of the next mark
    double since_mark[LANES]
    int64_t mark[LANES]
    int64_t batch[LANES]

    int64_t life[LANES]  # replacements on the path, if the form is frail
    double slack[LANES]  # 1 over this life's factor times the level
    double next_slack[LANES]  # 1 over the next life's factor, or 0 until that is drawn
    double level_slack[LANES]  # 1 over the level, which holds in this bin until the next shift
    double shift[LANES]
    int64_t bin[LANES]
    double spent[LANES]  # the trend's integral since the last failure, under the law RESCALED

    Baselines baselines[2]
    double own[GAIN_TERMS * LANES]  # from `gain_terms`
    double q_repair[LANES]
    double q_pm[LANES]
    double q_total[LANES]  # what a repair leaves of H, if the effects are SCALED
    double covariate[LANES]  # the log multiplier without the gain
    double log_multiplier[LANES]
    double speed[LANES]

    double total[LANES]  # a Weibull's multiplied H at the present age
    double area[LANES]  # `look_ahead` leaves these three
    double rate[LANES]
    double rate_slope[LANES]
    double after_action[LANES]  # the anchors, if the effects are ANCHORED
    double after_pm[LANES]
    # The state's rows run on past the end. Then come the draws, the areas and the other PMs' q.
    double state[AGE + 1][LANES]


cdef inline int extra_rows(const Form* f) noexcept nogil:
    return f.rows - (AGE + 1) + 2 * f.terms + max(f.codes - PM - 1, 0)


cdef inline double* row(Lanes* b, int index) noexcept nogil:
    return <double*>b.state + index * LANES


cdef inline double* draws(Run* r, Lanes* b, int term) noexcept nogil:
    """The part of a term's unit exponential that is still to be used up."""
    return row(b, r.form.rows + term)


cdef inline double* areas(Run* r, Lanes* b, int term) noexcept nogil:
    """A term's part of `area`."""
    return row(b, r.form.rows + r.form.terms + term)


cdef inline double* q_row(Run* r, Lanes* b, int code) noexcept nogil:
    if code > PM:
        return row(b, r.form.rows + 2 * r.form.terms + code - PM - 1)
    return &b.q_pm[0] if code == PM else &b.q_repair[0]


cdef inline void use_lanes(Lanes* b, int used) noexcept nogil:
    b.used, b.groups = used, (used + GROUP - 1) // GROUP


cdef inline const double* rule_start(Run* r, int64_t line) noexcept nogil:
    return r.rule_starts + line * RULE_COLUMNS


cdef inline int width(Lanes* b) noexcept nogil:
    """How many lanes a loop covers."""
    return b.groups * GROUP


cdef inline int lane_of(int group, int vector) noexcept nogil:
    return group * GROUP + vector * V_WIDTH


cdef inline uint64_t in_use(Lanes* b, uint64_t lanes) noexcept nogil:
    return lanes & (~<uint64_t>0 >> (LANES - b.used))


cdef inline Words is_set(const double* mask) noexcept nogil:
    return v_unequal(v_load(mask), v_splat(0))


cdef inline uint64_t lanes_where(Lanes* b, const double* mask) noexcept nogil:
    cdef uint64_t lanes = 0
    cdef int k
    for k in range(4 * b.groups):
        lanes |= v_lanes(is_set(mask + k * V_WIDTH)) << (k * V_WIDTH)
    return in_use(b, lanes)


cdef void copy_lane(Run* r, Lanes* b, int to, int source) noexcept nogil:
    cdef char* table = <char*>b.words
    cdef Py_ssize_t j, rows = (<char*>row(b, AGE + 1 + extra_rows(&r.form)) - table) // (8 * LANES)
    for j in range(rows):
        memcpy(table + 8 * (j * LANES + to), table + 8 * (j * LANES + source), 8)
