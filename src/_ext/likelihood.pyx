"""The log-likelihood of a log and its gradient, in one pass.

Rows go through in blocks. A cheap serial walk finds the state before each row, and vector loops
then do all the exponentials and logarithms.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, lgamma, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from codes cimport (
    AGE, CLOCK, COUNT, EXPONENT, FAILURE, FRACTION, GEOMETRIC, LOGARITHMIC, LOGLINEAR, MIXTURE,
    OWN, PM, PMS, RESCALED, SINCE, TREND, VARIANCE, WHOLE,
)
from form cimport (
    GAIN_TERMS, MAX_CODES, Form, add_gain, age_row, gain_terms, read_form, reduce_intensity,
    restore, retained, rotate, term_baseline,
)
from hazard cimport BLOCK, Baseline, Stretches, absorb, fill, whole_vectors
from special cimport digamma
from vmath cimport (
    greater, lesser, pick, unlikely, v_dot, v_exp, v_exp_array, v_expm1, v_log, v_log1p,
    v_log_array,
)

include "sweep.pxi"
include "frailty.pxi"
include "filter.pxi"
include "climb.pxi"
include "shares.pxi"


cdef enum:
    DENSE_COVARIATES = 8  # up to so many, a vector loop over them all is the quicker


cdef void evaluate(Sweep* w, const double* theta) noexcept nogil:
    """Leave the two halves of the log-likelihood, and of its gradient, in `w`."""
    cdef Py_ssize_t first = 0
    begin_sweep(w, theta)
    if w.form.hidden:
        run_filter(w, theta)
        return
    if w.form.frail and not w.trace:
        sweep_lives(w, theta)
        return
    while first < w.size:
        sweep_block(w, theta, first, <int>min(w.size - first, BLOCK))
        first += BLOCK


cdef inline int poll_interrupt(const Sweep* w, Py_ssize_t* work) except -1 nogil:
    """Count one pass over the rows, and let Ctrl-C through every few milliseconds."""
    work[0] += w.size * (50 if w.form.hidden else 1)
    if work[0] > 200000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef class Likelihood:
    """A model's form and a log's rows, with scratch space. Each thread needs its own.

    A row is the time `gap` up to an event with code `action`. Where `begin` isn't negative, a
    system of that age with no history starts the row. `z` has a line for each covariate, whose
    coefficients are the last of the `slots` parameters. `marks` has a line with the weight of each
    row's integral, and one with the failures that it adds. A third, if any, says whether their
    times are unknown. With a frailty, a life whose weights are negative is taken off log L.
    `constant` is added to log L.
    """

    cdef Sweep w
    cdef list arrays  # that `w` points into

    def __init__(
        self, form, int slots, const double[::1] gap, const int32_t[::1] action,
        const double[::1] begin, const double[:, ::1] z, const double[:, ::1] marks,
        double constant,
    ):
        cdef Sweep* w = &self.w
        w.form = read_form(form)
        w.size, w.slots, w.covariates = gap.shape[0], slots, z.shape[0]
        if not 0 < w.size == action.shape[0] == begin.shape[0] == z.shape[1]:
            raise ValueError("the arrays differ in length, or are empty")
        if marks.shape[0] not in (2, 3) or marks.shape[1] != w.size or begin[0] < 0:
            raise ValueError("the marks don't match the rows, or no life starts them")
        if w.form.hidden and w.form.frail:
            raise ValueError("the filter has no frailty")
        self.arrays = [gap, action, begin, z, marks]
        w.watched, w.failed = &marks[0, 0], &marks[1, 0]
        w.grouped = &marks[2, 0] if marks.shape[0] == 3 else NULL
        w.constant = constant
        w.gap, w.action, w.begin = &gap[0], &action[0], &begin[0]
        w.z = &z[0, 0] if w.covariates else NULL
        w.wanted = <uint8_t*>self.reserve(slots)
        w.gained, w.lost = self.reserve(slots), self.reserve(slots)
        w.state = self.reserve(w.form.rows)
        w.offsets = self.reserve(4 * w.form.rows)
        w.duals = self.reserve(2 * w.form.rows * w.form.codes)
        w.ages = self.reserve(BLOCK * w.form.terms)
        w.age_slopes = self.reserve(BLOCK * w.form.codes)
        w.terms = <Stretches*>self.reserve(w.form.terms * sizeof(Stretches) // 8)
        if w.covariates > DENSE_COVARIATES:
            self.list_entries(np.asarray(z).T)
        if w.form.frail:
            self.list_lives()
        if w.form.hidden:
            w.beliefs = self.reserve(BELIEF_ROWS * (w.size + 1))

    cdef int list_entries(self, by_row) except -1:
        """A category of many levels is mostly zeros, and a pass should cost no more for them."""
        rows, covariates = np.nonzero(by_row)
        if len(rows) == 0 or len(rows) * DENSE_COVARIATES > by_row.size:
            return 0
        cdef int64_t[::1] row = rows.astype(np.int64), covariate = covariates.astype(np.int64)
        cdef int64_t[::1] first = np.searchsorted(rows, np.arange(len(by_row) + 1)).astype(np.int64)
        cdef double[::1] value = by_row[rows, covariates]
        self.arrays += [first, row, covariate, value]
        self.w.entries = Entries(&first[0], &row[0], &covariate[0], &value[0])
        return 0

    cdef int list_lives(self) except -1:
        cdef Sweep* w = &self.w
        cdef Py_ssize_t row, life = -1, count = 0, most = 0
        for row in range(w.size):
            count += w.begin[row] >= 0
        cdef int64_t* bounds = <int64_t*>self.reserve(count + 1)
        cdef int64_t* of_row = <int64_t*>self.reserve(w.size)
        cdef double* sign = self.reserve(count)
        cdef double* failures = self.reserve(count)
        for row in range(w.size):
            if w.begin[row] >= 0:
                life += 1
                bounds[life], sign[life], failures[life] = row, 1, 0
            if w.watched[row] < 0:
                sign[life] = -1
            of_row[row] = life
            failures[life] += fabs(w.failed[row])
        bounds[count] = w.size
        for life in range(count):
            most = max(most, <Py_ssize_t>failures[life])
        cdef double* exceeding = self.reserve(most + 1)
        memset(exceeding, 0, (most + 1) * sizeof(double))
        for life in range(count):
            if failures[life]:
                exceeding[<Py_ssize_t>failures[life] - 1] += sign[life]
        for row in range(most - 1, 0, -1):
            exceeding[row - 1] += exceeding[row]
        w.lives = Lives(
            count, 0, 0, bounds, of_row, sign, failures, exceeding, most, self.reserve(w.slots)
        )
        return 0

    cdef double* reserve(self, Py_ssize_t size) except NULL:
        """Room for `size` doubles, aligned to a cache line."""
        cdef double[::1] room = np.empty(size + 8)
        self.arrays.append(room)
        return <double*>((<size_t>&room[0] + 63) & ~<size_t>63)

    cdef int want(self, Py_ssize_t size, slots) except -1:
        if size != self.w.slots:
            raise ValueError("theta has the wrong length")
        memset(self.w.wanted, 0, size)
        for slot in slots:
            if not 0 <= slot < size:
                raise ValueError("no such slot")
            self.w.wanted[slot] = 1
        return 0

    def value_and_gradient(self, const double[::1] theta, slots):
        """The log-likelihood, and its derivatives by the parameters in `slots`."""
        self.want(theta.shape[0], slots)
        with nogil:
            evaluate(&self.w, &theta[0])
        gradient = [self.w.gained[slot] - self.w.lost[slot] for slot in slots]
        return self.w.log_rates - self.w.area, np.array(gradient)

    def values(self, const double[:, ::1] points):
        """Two lines: for each point, the two halves of the log-likelihood."""
        result = np.empty((2, points.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t row, work = 0
        self.want(points.shape[1], ())
        self.w.values_only = True
        try:
            with nogil:
                for row in range(points.shape[0]):
                    evaluate(&self.w, &points[row, 0])
                    out[0, row], out[1, row] = self.w.log_rates, self.w.area
                    poll_interrupt(&self.w, &work)
        finally:
            self.w.values_only = False
        return result

    def trace(self, const double[::1] theta):
        """Three lines: each row's log intensity and virtual age at its end, and its integral."""
        result = np.empty((3, self.w.size))
        cdef double[:, ::1] out = result
        self.want(theta.shape[0], ())
        self.w.trace = &out[0, 0]
        with nogil:
            evaluate(&self.w, &theta[0])
        self.w.trace = NULL
        return result

    def states(self, const double[::1] theta):
        """The state in which each life ends, a line for each, in the simulator's layout."""
        cdef Sweep* w = &self.w
        cdef Py_ssize_t first = 0, last, life = 0
        cdef Py_ssize_t lives = 0
        for last in range(w.size):
            lives += w.begin[last] >= 0
        result = np.empty((lives, w.form.rows))
        cdef double[:, ::1] out = result
        self.want(theta.shape[0], ())
        with nogil:
            begin_sweep(w, &theta[0])
            w.keeps_history = True
            while first < w.size:
                last = first + 1
                while last < w.size and last - first < BLOCK and w.begin[last] < 0:
                    last += 1
                sweep_block(w, &theta[0], first, <int>(last - first))
                if last == w.size or w.begin[last] >= 0:
                    copy_state(w, &out[life, 0])
                    life += 1
                first = last
        return result

    def beliefs(self, const double[::1] theta):
        """Two lines: the ages that a hidden model may have at the last row, and their chances."""
        cdef Py_ssize_t j, row
        if not self.w.form.hidden:
            raise ValueError("the model hides nothing")
        self.value_and_gradient(theta, ())
        return np.array([
            [self.w.beliefs[row * (self.w.size + 1) + j] for j in range(self.w.n_beliefs)]
            for row in (BELIEF_AGE, BELIEF_WEIGHT)
        ])

    def climb(
        self, double[:, ::1] points, const double[:, ::1] axes, bint absorbs, double tolerance,
        bint chained=False, double give_up=INFINITY,
    ):
        """Move each line of `points` uphill in place. Gives their values, and which converged.

        `axes` has a line (slot, kind, unit, low, high) for each parameter that may move. If
        `absorbs`, slot 0 is profiled out in closed form. If `chained`, a climb starts from where
        the one before ended, and the run stops at a point `give_up` below the best so far.
        """
        cdef Py_ssize_t count = points.shape[0], row
        cdef int k = axes.shape[0], j
        cdef double best = -INFINITY, squares = 0
        cdef double* warm
        cdef Climb c
        self.want(points.shape[1], [int(axes[j, 0]) for j in range(k)])
        cdef double[::1] room = np.empty(3 * self.w.slots + k * (2 * k + 6) + 1)
        values, converged = np.full(count, -np.inf), np.zeros(count, dtype=np.uint8)
        cdef double[::1] value = values
        cdef uint8_t[::1] done = converged
        if not self.w.failures:  # only a climb needs their number
            add_moments(self.w.failed, self.w.size, &self.w.failures, &squares)
        c = make_climb(&self.w, <const Axis*>&axes[0, 0] if k else NULL, k, absorbs, &room[0])
        warm = &room[room.shape[0] - self.w.slots]
        with nogil:
            for row in range(count):
                if chained and row and done[row - 1] and not at_limit(&c, &points[row - 1, 0]):
                    memcpy(warm, &points[row, 0], self.w.slots * sizeof(double))
                    carry_over(&c, &points[row - 1, 0], warm)
                    done[row] = ascend(&c, warm, tolerance, &value[row])
                    if done[row]:
                        memcpy(&points[row, 0], warm, self.w.slots * sizeof(double))
                if not done[row]:
                    done[row] = ascend(&c, &points[row, 0], tolerance, &value[row])
                best = greater(best, value[row])
                if value[row] < best - give_up:
                    break
        return values, converged.view(bool)


include "bins.pxi"
include "level.pxi"
