# The filter of a moving level. Its log is an AR(1), and each bin has a gamma burst besides, so a
# bin's count is negative binomial given the level. After each bin the log is taken to be normal
# again, with moments from a Gauss-Hermite rule about the peak. Each lane has its own parameters.

cdef enum:
    NODES = 5
    NEWTON_STEPS = 4

cdef double[NODES] NODE = [-2.8569700138728056, -1.355626179974266, 0, 1.355626179974266,
                           2.8569700138728056]
cdef double[NODES] NODE_WEIGHT = [0.011257411327720693, 0.2220759220056126, 8 / 15.0,
                                  0.2220759220056126, 0.011257411327720693]


cdef void observe(
    double n, const double* area, const double* v, int lanes, double* mean, double* variance,
    double* loglik,
) noexcept nogil:
    """Update the log of the level in each lane by a count of `n`, where `area` were expected."""
    cdef double peak[BLOCK]
    cdef double width[BLOCK]
    cdef double top[BLOCK]
    cdef double sums[3][BLOCK]
    cdef double x, mu, slope, bend, node, weight, log_n = log(greater(n, 1e-300))
    cdef int i, k
    for i in range(lanes):
        weight = variance[i] * n / (1 + n * v[i])
        x = log_n - v_log(greater(area[i], 1e-300))
        peak[i] = (mean[i] + weight * lesser(x, 30)) / (1 + weight)
    for k in range(NEWTON_STEPS):
        for i in range(lanes):
            mu = area[i] * v_exp(lesser(peak[i], 300))
            x = 1 / (1 + v[i] * mu)
            slope, bend = (n - mu) * x, mu * x * (1 + n * v[i]) * x
            width[i] = variance[i] / (1 + variance[i] * bend)
            x = width[i] * (slope - (peak[i] - mean[i]) / variance[i])
            peak[i] += greater(lesser(x, 1.5), -1.5)
    for i in range(lanes):
        width[i] = sqrt(width[i])
    for i in range(lanes):
        top[i] = log_density(peak[i], n, area[i], v[i], mean[i], variance[i])
        sums[0][i], sums[1][i], sums[2][i] = NODE_WEIGHT[2], 0, 0
    for k in range(NODES):
        node, weight = NODE[k], NODE_WEIGHT[k] * exp(NODE[k] * NODE[k] / 2)
        for i in range(lanes if node else 0):
            x = log_density(peak[i] + node * width[i], n, area[i], v[i], mean[i], variance[i])
            x = weight * v_exp(greater(lesser(x - top[i], 50), -700))
            sums[0][i] += x
            sums[1][i] += x * node
            sums[2][i] += x * node * node
    for i in range(lanes):
        x = sums[1][i] / sums[0][i]
        loglik[i] += top[i] + 0.5 * v_log((sums[0][i] * width[i]) ** 2 / variance[i])
        mean[i] = peak[i] + width[i] * x
        variance[i] = width[i] * width[i] * greater(sums[2][i] / sums[0][i] - x * x, 0.01)


cdef inline double log_density(
    double x, double n, double area, double v, double mean, double variance
) noexcept nogil:
    cdef double mu = area * v_exp(lesser(x, 300))
    return n * x - (n + 1 / v) * v_log1p(v * mu) - 0.5 * (x - mean) * (x - mean) / variance


def filter_level(
    const double[::1] counts, const double[:, ::1] areas, const double[::1] spread,
    const double[::1] carried, const double[::1] bursts, double[:, :, ::1] moments=None,
):
    """Give log E prod z^n exp(-z area) at each point, less the gamma functions of the bursts.

    `areas` is by point and bin. A bin keeps the share `carried` of the last one's deviation.
    `moments` takes the mean and the variance of the log of the level, by bin and point, given the
    bins so far. `spread` and `bursts` must be above 0.
    """
    cdef Py_ssize_t count = areas.shape[0], bins = counts.shape[0], first = 0, b
    cdef double area[BLOCK]
    cdef double mean[BLOCK]
    cdef double variance[BLOCK]
    cdef double total, rho
    cdef int i, lanes
    if areas.shape[1] != bins or not count == spread.size == carried.size == bursts.size:
        raise ValueError("the arrays differ in length")
    if moments is not None and (moments.size != 2 * bins * count or moments.shape[2] != count):
        raise ValueError("moments has the wrong shape")
    result = np.zeros(count)
    cdef double[::1] out = result
    with nogil:
        while first < count:
            lanes = <int>min(count - first, BLOCK)
            for b in range(bins):
                for i in range(lanes):
                    total, rho = spread[first + i] ** 2, carried[first + i]
                    area[i] = areas[first + i, b]
                    mean[i] = rho * (mean[i] + total / 2) - total / 2 if b else -total / 2
                    variance[i] = total + rho * rho * (variance[i] - total) if b else total
                observe(counts[b], area, &bursts[first], lanes, mean, variance, &out[first])
                for i in range(0 if moments is None else lanes):
                    moments[0, b, first + i], moments[1, b, first + i] = mean[i], variance[i]
            first += lanes
    return result
