# The gamma factor of each life, in a frail form. It divides the draws and multiplies the exposure,
# so the state knows nothing of it. A factor depends on the frailty's key and on the numbers of the
# path and the life, and takes nothing from the path's own generator.

cdef struct Orders:  # for factors. `draw_factors` puts the inverse of number j in out[place[j]]
    uint64_t seed[LANES]
    double shape[LANES]
    double rate[LANES]
    int place[LANES]


cdef inline uint64_t life_seed(Run* r, int64_t path, uint64_t life) noexcept nogil:
    return r.frailty_key + <uint64_t>(r.first + path) * 0xd1342543de82ef95ULL + (
        life * 0xda942042e4dd58b5ULL
    )


cdef inline Vector sine(Vector x) noexcept nogil:
    """Within 1e-11, for angles of at most a right one."""
    cdef Vector z = x * x, p = 1 / 6227020800.0 - z * (1 / 1307674368000.0)
    p = (p * z - 1 / 39916800.0) * z + 1 / 362880.0
    return x * ((((p * z - 1 / 5040.0) * z + 1 / 120.0) * z - 1 / 6.0) * z + 1)


cdef int try_factors(Orders* o, int count, double* out) noexcept nogil:
    """One round of Marsaglia and Tsang's method. Gives how many orders are left, at the front.

    A shape below 1 is raised by 1, and the result multiplied by exp(-E / shape). The margin by
    which a trial passes is a unit exponential, and serves as E.
    """
    cdef uint64_t first[LANES]
    cdef uint64_t second[LANES]
    cdef double radius[LANES]
    cdef double margin[LANES]
    cdef double centre[LANES]
    cdef double cube[LANES]
    cdef double log_cube[LANES]
    cdef double boost[LANES]
    cdef Vector x, root, shape, passes, one = v_splat(1), most = v_splat(1e40)
    cdef Words word
    cdef uint64_t small = 0, refused = 0
    cdef int i, k, left = 0, n = (count + 7) & ~7
    for i in range(count):
        first[i], second[i] = splitmix(o.seed[i], 0), splitmix(o.seed[i], 1)
    for i in range(count, n):
        first[i], second[i], o.shape[i], o.rate[i] = 0, 0, 1, 1
    for k in range(n // V_WIDTH):
        i = k * V_WIDTH
        shape = v_lesser(v_load(o.shape + i), most)
        small |= v_lanes(v_less(shape, one))
        v_store(centre + i, shape + v_keep(v_less(shape, one), one) - 1 / 3.0)
        v_store(margin + i, uniform(v_load_words(first + i)))
        v_store(radius + i, uniform(v_load_words(second + i) << 32 | 0x80000000ULL))
    v_log_array(radius, n, True)
    v_log_array(margin, n, True)
    for i in range(n):  # Box and Muller's radius, over three times the root of the centre
        radius[i] = sqrt(-2 * radius[i] / (9 * centre[i]))
    for k in range(n // V_WIDTH):
        i = k * V_WIDTH
        word = v_load_words(second + i) & 0xffffffff00000000ULL | 0x80000000ULL
        x = v_load(radius + i) * sine(M_PI * (uniform(word) - 0.5))
        root = v_greater(1 + x, v_splat(1e-90))
        v_store(radius + i, x)
        v_store(cube + i, root * root * root)
        v_store(log_cube + i, root * root * root)
    v_log_array(log_cube, n, True)
    for k in range(n // V_WIDTH):
        i = k * V_WIDTH
        x, root = v_load(radius + i), v_load(centre + i)
        passes = root * (4.5 * x * x + (1 - v_load(cube + i)) + v_load(log_cube + i))
        # With so large a shape every trial passes, and the sum above is all rounding.
        passes = v_keep(v_less(root, v_splat(1e10)), passes) - v_load(margin + i)
        refused |= v_lanes(v_less(passes, v_splat(0))) << i
        v_store(margin + i, passes)
        v_store(cube + i, v_lesser(v_load(o.rate + i), most) / (root * v_load(cube + i)))
    if small:
        for k in range(n // V_WIDTH):
            i = k * V_WIDTH
            shape = v_load(o.shape + i)
            x = v_lesser(v_abs(v_load(margin + i)) / shape, v_splat(300))
            v_store(boost + i, v_keep(v_less(shape, one), x))
        v_exp_array(boost, n, True)
        for i in range(n):
            cube[i] *= boost[i]
    for i in range(count):
        out[o.place[i]] = lesser(cube[i], 1e100)
    refused &= ~<uint64_t>0 >> (64 - count)
    while refused:
        i = v_next_lane(&refused)
        o.seed[left], o.place[left] = first[i] ^ second[i], o.place[i]
        o.shape[left], o.rate[left] = o.shape[i], o.rate[i]
        left += 1
    return left


cdef inline void draw_factors(Orders* o, int count, double* out) noexcept nogil:
    while count:
        count = try_factors(o, count, out)


cdef void first_factors(Run* r, int64_t path, double* out) noexcept nogil:
    """For the first lives of a table's worth of paths, from this one on."""
    cdef Orders o
    cdef Py_ssize_t columns = STATE + r.form.rows
    cdef const double* start = r.starts + (r.skip + path) // r.repeat * columns
    cdef int64_t left = r.repeat - (r.skip + path) % r.repeat
    cdef int i, count = <int>min(r.paths - path, LANES)
    for i in range(count):
        if left == 0:
            start, left = start + columns, r.repeat
        left -= 1
        o.seed[i], o.place[i] = life_seed(r, path + i, 0), i
        o.shape[i], o.rate[i] = start[FACTOR_SHAPE], start[FACTOR_RATE]
    draw_factors(&o, count, out)


cdef inline double variance_of(Run* r, Lanes* b, int i) noexcept nogil:
    return r.theta[b.line[i] * r.theta_stride + VARIANCE]


cdef inline void close_life(Run* r, Lanes* b, int i) noexcept nogil:
    """Move a life's exposure to the outputs that give the chance of no failure."""
    cdef double area = b.exposure[i], variance = variance_of(r, b, i)
    if b.life[i] == 0:
        r.exposures[b.path[i]] = area
    else:
        r.later[b.path[i]] += log1p(variance * area) / variance if variance > 1e-100 else area
    b.exposure[i] = 0


cdef void next_factors(Run* r, Lanes* b, uint64_t lanes) noexcept nogil:
    """Draw ahead for each of these lanes that lacks one, since many at once cost less."""
    cdef Orders o
    cdef int i, count = 0
    lanes &= ~lanes_where(b, b.next_slack)
    while lanes:
        i = v_next_lane(&lanes)
        o.seed[count], o.place[count] = life_seed(r, b.path[i], b.life[i] + 1), i
        o.shape[count] = o.rate[count] = 1 / variance_of(r, b, i)
        count += 1
    draw_factors(&o, count, b.next_slack)


cdef void begin_lives(Run* r, Lanes* b, uint64_t ended) noexcept nogil:
    """Give a new factor to each lane that has just been replaced, and goes on."""
    cdef double* left
    cdef uint64_t lanes = 0, going = in_use(b, ~ended)
    cdef int i, k, term
    for k in range(4 * b.groups):
        lanes |= v_lanes(is_replaced(b, k * V_WIDTH)) << (k * V_WIDTH)
    lanes &= going
    while lanes:
        i = v_next_lane(&lanes)
        if r.later:
            close_life(r, b, i)
        if not r.survives:
            if b.next_slack[i] == 0:
                next_factors(r, b, going)
            b.next_slack[i] *= b.level_slack[i]
            for term in range(r.n_draws if r.integrates else 0):  # a draw's rest goes on
                left = draws(r, b, term) + i
                left[0] = greater(left[0] * (b.next_slack[i] / b.slack[i]), 1e-290)
            b.slack[i], b.next_slack[i] = b.next_slack[i], 0
        b.life[i] += 1
