# The mean failures under periodic PM, where the state goes by the time of the last failure alone.
# repaircore/engine/exact/renewals.py has the method.

cdef enum:
    MOST_NODES = 64
    MOST_CELLS = 256


def solve_renewals(const double[:, ::1] survival, Py_ssize_t first, int cells):
    """For each state: the chance that the last failure is in no cell, in each cell, then the mean.

    From `first` on, a line of `survival` has for each cell's end the chance of no failure since
    the start, and since the middle of each cell so far.
    """
    cdef double failures[MOST_CELLS]
    cdef double left, total
    cdef Py_ssize_t state, at, i, j
    if not (0 < cells <= MOST_CELLS and 0 <= first <= survival.shape[1] - cells * (cells + 3) // 2):
        raise ValueError("the survivals don't suit the cells")
    result = np.empty((survival.shape[0], cells + 2))
    cdef double[:, ::1] out = result
    for state in range(survival.shape[0]):
        at, total = first, 0
        for j in range(cells):  # the last failure so far is somewhere, so its chances add up to 1
            left = 1 - survival[state, at] - v_dot(failures, &survival[state, at + 1], <int>j)
            failures[j] = left / survival[state, at + 1 + j]
            total += failures[j]
            at += j + 2
        at -= cells + 1
        out[state, 0], out[state, cells + 1] = survival[state, at], total
        for i in range(cells):
            out[state, 1 + i] = failures[i] * survival[state, at + 1 + i]
    return result


cdef void interpolate(
    const double[:, ::1] known, const double* nodes, double x, double* out
) noexcept nogil:
    """The line at x, from those at Chebyshev's extreme points, by the barycentric formula."""
    cdef Py_ssize_t node, i, last = known.shape[0] - 1, size = known.shape[1]
    cdef double weights[MOST_NODES]
    cdef double total = 0, weight
    cdef const double* row
    for node in range(last + 1):
        weights[node] = (1 - 2 * (node & 1)) * (1 if 0 < node < last else 0.5)
        weights[node] /= x - nodes[node] if x != nodes[node] else 1e-200
        total += weights[node]
    memset(out, 0, size * sizeof(double))
    for node in range(last + 1):
        row, weight = &known[node, 0], weights[node] / total
        for i in range(size):
            out[i] += weight * row[i]


def carry_renewals(
    const double[:, ::1] known, const double[::1] slopes, const double[::1] shifts,
    const double[:, ::1] spans,
):
    """The mean failures in each interval, whose first states lie within its line of `spans`.

    `known` is from `solve_renewals`, at Chebyshev's extreme points of the root of the state, from
    0 to the greatest in `spans`. If the last failure is in place i, the state w becomes
    slopes[i] w + shifts[i]. Its distribution is carried as the means of Chebyshev's polynomials.
    """
    cdef Py_ssize_t size = known.shape[0], places = slopes.shape[0], step, a, c, i
    cdef double nodes[MOST_NODES]
    cdef double moments[MOST_NODES]
    cdef double following[MOST_NODES]
    cdef double line[MOST_CELLS + 2]
    cdef double x[MOST_CELLS + 2]
    cdef double older[MOST_CELLS + 2]
    cdef double ones[MOST_CELLS + 2]
    cdef double cosines[MOST_NODES][MOST_NODES + 1]
    cdef double top = 0, low, high, weight, root, newer
    if not size <= MOST_NODES or not places == shifts.shape[0] == known.shape[1] - 1 <= MOST_CELLS:
        raise ValueError("the arrays don't suit each other")
    result = np.zeros(spans.shape[0])
    cdef double[::1] out = result
    for i in range(places):
        ones[i] = 1
    for step in range(spans.shape[0]):
        top = max(top, sqrt(spans[step, 1]))
    for a in range(size):
        nodes[a], moments[a] = top * (1 - cos(M_PI * a / max(size - 1, 1))) / 2, a == 0
        cosines[a][0], cosines[a][1] = 1, cos(M_PI * (a + 0.5) / size)
        for c in range(2, size):
            cosines[a][c] = 2 * cosines[a][1] * cosines[a][c - 1] - cosines[a][c - 2]
    for step in range(spans.shape[0]):
        memset(following, 0, sizeof(following))
        for a in range(size):
            weight = -moments[0]
            for c in range(size):
                weight += 2 * moments[c] * cosines[a][c]
            low, high = sqrt(spans[step, 0]), sqrt(spans[step, 1])
            root = low + (high - low) * (1 + cosines[a][1]) / 2
            interpolate(known, nodes, root, line)
            out[step] += weight / size * line[places]
            if step + 1 == spans.shape[0]:
                continue
            low, high = sqrt(spans[step + 1, 0]), sqrt(spans[step + 1, 1])
            for i in range(places):
                x[i] = sqrt(slopes[i] * root * root + shifts[i]) - low
                x[i] = 2 * x[i] / (high - low) - 1 if high - low > 1e-9 * high else 0
                line[i] *= weight / size
                older[i] = line[i] * x[i]
            for c in range(size):
                following[c] += v_dot(ones, line, <int>places)
                for i in range(places):
                    newer = 2 * x[i] * line[i] - older[i]
                    older[i], line[i] = line[i], newer
        memcpy(moments, following, sizeof(moments))
    return result
