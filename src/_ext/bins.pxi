# A log's integrated intensity in bins of the fleet's clock, for a level that moves.
#
# A row that crosses an edge is cut into pieces, which share its integral by a curve that has the
# row's own total and its own rate at the end. That is a power of the time from new, an exponential
# at a great age, and a blend of the two between. It is exact for a constant rate and for a Weibull
# from new, nearly so for a log-linear rate, and needs no more rows.

cdef enum:
    LIFE_KINDS = 3  # a life's pieces are scored, or come before any that is, or are only seen


cdef class Bins:
    """The pieces of the rows of one or more `Likelihood`s, which follow each other.

    Piece j ends at the share exp(`reach[j]`) of `row[j]`. Its integral is multiplied by the factor
    of its `cell`, and added to its `bin` and to its `slot`: its life, plus its kind times the
    number of lives. `failures` has those by kind and life. The lives fall in equal groups, each
    with its own frailty, and `exceeding[group, k]` counts their scored failures that come after k
    earlier ones.
    """

    cdef list parts
    cdef const double[::1] reach, share, gap
    cdef const int32_t[::1] row, cell, bin, slot
    cdef const double[:, ::1] failures, exceeding
    cdef double[::1] trace, area, power, growth, blend, rest, piece, grown, by_slot, weight
    cdef Py_ssize_t lives, cells, bins

    def __init__(self, parts, gap, reach, row, cell, bin, slot, failures, exceeding):
        cdef Likelihood part
        self.parts, self.gap, self.reach = list(parts), gap, reach
        self.row, self.cell, self.bin, self.slot = row, cell, bin, slot
        self.failures, self.exceeding = failures, exceeding
        self.lives, self.cells, self.bins = failures.shape[1], cell.max() + 1, bin.max() + 1
        sizes = [part.w.size for part in self.parts]
        if sum(sizes) != len(gap) or row.max() >= len(gap) or self.lives % len(exceeding):
            raise ValueError("the pieces don't match the rows")
        if slot.max() >= LIFE_KINDS * self.lives or len(failures) != LIFE_KINDS:
            raise ValueError("the pieces don't match the lives")
        if len({len(x) for x in (reach, row, cell, bin, slot)}) > 1:
            raise ValueError("the arrays differ in length")
        self.trace, self.piece = np.empty(3 * max(sizes)), np.zeros(len(row) + 64)
        self.area, self.power, self.growth, self.blend, self.rest = np.empty((5, len(gap)))
        self.share, self.grown = np.exp(reach), np.empty(len(row))
        self.by_slot, self.weight = np.zeros((2, LIFE_KINDS * self.lives))

    cdef double follow(self, Sweep* w, const double* theta, Py_ssize_t first) noexcept nogil:
        """Find the integral and the curve of each row of a part. Gives its sum of log rates."""
        cdef double* trace = &self.trace[0]
        cdef double* area = &self.area[first]
        cdef double* power = &self.power[first]
        cdef const double* gap = &self.gap[first]
        cdef double* growth = &self.growth[first]
        cdef double* blend = &self.blend[first]
        cdef double* rest = &self.rest[first]
        cdef double x, k, young, unscored = 0, has_power = w.form.kinds[0] != LOGLINEAR
        cdef Py_ssize_t i
        w.trace, w.values_only = trace, True
        evaluate(w, theta)
        w.trace, w.values_only = NULL, False
        for i in range(w.size):
            area[i] = trace[2 * w.size + i]
            x = v_exp(greater(lesser(trace[i], 700), -700)) * gap[i] / greater(area[i], 1e-300)
            power[i] = greater(0.05, lesser(50, x))
        for i in range(w.size):  # nearly the root of x / (1 - exp(-x)) = k
            k = power[i]
            x = fabs(k - 1 / k) + 1e-9
            growth[i] = pick(k > 1, -k * v_expm1(-x), -v_log1p(x / k))
            young = lesser(1, gap[i] / greater(trace[w.size + i], 1e-300))
            blend[i] = has_power * young * young
            rest[i] = (1 - blend[i]) / v_expm1(growth[i])
        if w.form.hidden:  # its filter keeps no halves
            for i in range(w.size):
                unscored += w.watched[i] * area[i]
            return w.log_rates - w.area + unscored
        return w.log_rates

    cdef void cut(self, const double* factors) noexcept nogil:
        """Share each row's integral among its pieces, and add those up by slot."""
        cdef Py_ssize_t j, n = self.row.shape[0]
        cdef const int32_t* row = &self.row[0]
        cdef double* piece = &self.piece[0]
        cdef double* grown = &self.grown[0]
        cdef double* by_slot = &self.by_slot[0]
        cdef double before = 0, so_far, share, total = 0
        cdef int32_t slot = self.slot[0]
        for j in range(n):
            piece[j] = greater(self.power[row[j]] * self.reach[j], -700)
            grown[j] = self.growth[row[j]] * self.share[j]
        for j in range(n):
            grown[j] = v_expm1(grown[j])
        memset(piece + n, 0, 64 * sizeof(double))  # room for whole vectors
        v_exp_array(piece, whole_vectors(<int>n), True)
        memset(by_slot, 0, self.by_slot.shape[0] * sizeof(double))
        for j in range(n):
            so_far = self.blend[row[j]] * piece[j] + self.rest[row[j]] * grown[j]
            share, before = so_far - before, so_far if self.reach[j] < 0 else 0.0
            piece[j] = share * self.area[row[j]] * factors[self.cell[j]]
            if self.slot[j] != slot:
                by_slot[slot] += total
                slot, total = self.slot[j], 0
            total += piece[j]
        by_slot[slot] += total

    cdef double weigh(self, Py_ssize_t group, double v, double level) noexcept nogil:
        """Integrate out the factors of a group's lives, under a steady `level`.

        Gives their part of log L, and leaves each one's mean as the weight of its pieces.
        """
        cdef Py_ssize_t size = self.lives // self.exceeding.shape[0], first = group * size, i
        cdef const double* scored = &self.by_slot[first]
        cdef const double* head = scored + self.lives
        cdef const double* n = &self.failures[0, first]
        cdef const double* earlier = &self.failures[1, first]
        cdef double* weight = &self.weight[first]
        cdef double total = 0, x
        if v < 1e-12:
            for i in range(size):
                weight[i] = 1
                total -= level * scored[i]
            return total
        for i in range(size):
            weight[i] = v_log1p(v * level * (head[i] + scored[i]))
        for i in range(size):
            x = 1 / v + earlier[i]
            total -= (x + n[i]) * weight[i] - (x * log1p(v * level * head[i]) if head[i] else 0)
            weight[i] = (1 + v * (earlier[i] + n[i])) / (1 + v * level * (head[i] + scored[i]))
        for i in range(self.exceeding.shape[1]):
            total += self.exceeding[group, i] * v_log1p(i * v)
        return total

    def evaluate(
        self, thetas, const double[:, ::1] factors, const double[:, ::1] variances,
        const double[::1] firmness, double[:, ::1] areas, double[:, ::1] by_life=None,
    ):
        """Give log L at each point, less the term of the level, and fill `areas` by point and bin.

        `thetas` has each part's lines. The factors of the lives are integrated out at one steady
        level, which `firmness` failures hold near 1, and log L is taken to be linear about that.
        `by_life` takes all that was seen of each life.
        """
        cdef Py_ssize_t count = factors.shape[0], point, j, first, work = 0
        cdef const double[:, ::1] lines
        cdef Likelihood part
        cdef double value, level, failures = np.sum(self.failures[0]), total
        cdef int p, n_parts = len(self.parts)
        cdef size_t[:, ::1] places = np.empty((n_parts, 2), np.uintp)
        cdef Sweep* w
        for p, part in enumerate(self.parts):
            lines = thetas[p]
            part.want(lines.shape[1], ())
            if lines.shape[0] != count or count < 1:
                raise ValueError("each part needs a line for each point")
            places[p, 0], places[p, 1] = <size_t>&part.w, <size_t>&lines[0, 0]
        if not count == variances.shape[0] == firmness.shape[0] == areas.shape[0]:
            raise ValueError("the arrays differ in their numbers of points")
        if factors.shape[1] < self.cells or areas.shape[1] < self.bins:
            raise ValueError("there are too few factors, or too few bins")
        if variances.shape[1] != self.exceeding.shape[0]:
            raise ValueError("each group of lives needs a variance")
        if by_life is not None and (by_life.shape[0] != count or by_life.shape[1] != self.lives):
            raise ValueError("by_life has the wrong shape")
        result = np.empty(count)
        cdef double[::1] out = result
        with nogil:
            for point in range(count):
                value, first, total = 0, 0, 0
                for p in range(n_parts):
                    w = <Sweep*>places[p, 0]
                    value += self.follow(w, <double*>places[p, 1] + point * w.slots, first)
                    first += w.size
                    poll_interrupt(w, &work)
                self.cut(&factors[point, 0])
                for j in range(self.lives):
                    total += self.by_slot[j]
                level = (failures + firmness[point]) / (total + firmness[point])
                for j in range(variances.shape[1]):
                    value += self.weigh(j, variances[point, j], level)
                memset(&areas[point, 0], 0, areas.shape[1] * sizeof(double))
                for j in range(self.row.shape[0]):
                    areas[point, self.bin[j]] += self.weight[self.slot[j]] * self.piece[j]
                for j in range(areas.shape[1]):
                    value += level * areas[point, j]
                out[point] = value
                for j in range(0 if by_life is None else self.lives):
                    by_life[point, j] = self.by_slot[j] + self.by_slot[self.lives + j]
                    by_life[point, j] += self.by_slot[2 * self.lives + j]
        return result
