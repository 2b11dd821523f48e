"""The compiled evaluator of a fuzzy controller."""
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from pso_core.control.defuzzify cimport WTSUM, defuzzify_cut_sets, defuzzify_on_grid, survey
from pso_core.control.membership cimport cell_of, interpolate, membership, shape_named
from pso_core.engine.state cimport Stateful, address, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.shapes cimport combine
from pso_core.kernels.simd cimport clip
from pso_core.kernels.table cimport BOUNDED_SUM, MAXIMUM, SUM

import numpy as np

from pso_core.control.definition import DEFUZZIFIERS
from pso_core.control.tables import OPERATORS, output_tables, rule_code, stack_depth


cdef inline void accumulate(const Output* output, const double* strengths,
                            double* cuts) noexcept nogil:
    """The strength of each set. Sets are numbered in the order of their first rule."""
    cdef Py_ssize_t k, slot, seen = 0
    cdef double strength
    for k in range(output.link_count):
        strength, slot = strengths[output.links[2 * k]], output.links[2 * k + 1]
        if slot < seen:
            strength = combine(output.accumulation, strength, cuts[slot])
        cuts[slot], seen = strength, max(seen, slot + 1)


cdef class Inference(Stateful):
    def __init__(self, definition):
        Stateful.__init__(self)
        self.input_count, self.output_count = len(definition.inputs), len(definition.outputs)
        self.rule_count = len(definition.rules)
        self.sugeno, self.sampled = definition.kind == "sugeno", definition.is_sampled
        self.implication = OPERATORS.index(definition.implication)
        self.aggregation = OPERATORS.index(definition.aggregation)
        code, ends = rule_code(definition)
        self.code, self.rule_ends = self.integer_copy_of(code), self.integer_copy_of(ends)
        self.load_terms(definition)
        self.load_inputs(definition)
        self.depth = 1 + stack_depth(definition)
        scratch = self.depth + self.load_outputs(definition)
        self.work_size = self.input_terms + self.rule_count + scratch
        self.tabulate()

    def load_terms(self, definition):
        terms = [term for variable in definition.variables for term in variable.terms]
        weights = [rule.weight for rule in definition.rules]
        self.params = self.copy_of([value for term in terms for value in term.params] + weights)
        self.terms = <Term*>self.reals(None, len(terms) * sizeof(Term) // 8)
        cdef double* cursor = self.params
        cdef Py_ssize_t k
        for k, term in enumerate(terms):
            self.terms[k] = Term(shape_named(term.shape), cursor, len(term.params))
            cursor += len(term.params)
        self.weights = cursor

    def load_inputs(self, definition):
        cdef Py_ssize_t k
        self.inputs = <Input*>self.reals(None, self.input_count * sizeof(Input) // 8)
        for k, variable in enumerate(definition.inputs):
            self.inputs[k] = Input(
                variable.low, variable.high, self.input_terms,
                self.input_terms + len(variable.terms), NULL, len(variable.universe),
            )
            if self.sampled:
                self.inputs[k].universe = self.copy_of(variable.universe)
            self.input_terms += len(variable.terms)

    def load_outputs(self, definition):
        """Returns the scratch size that the most demanding output needs."""
        cdef Py_ssize_t k, scratch = 0
        cdef const Term* terms = self.terms + self.input_terms
        cdef Output* output
        cdef Canvas* canvas
        methods = DEFUZZIFIERS["mamdani"] + DEFUZZIFIERS["sugeno"]
        self.outputs = <Output*>self.reals(None, self.output_count * sizeof(Output) // 8)
        for k, table in enumerate(output_tables(definition)):
            variable, output = definition.outputs[k], self.outputs + k
            canvas = &output.canvas
            output.default, output.set_count = variable.fallback, len(table.sets)
            output.accumulation = OPERATORS.index(table.accumulation)
            output.accumulates = variable.accumulation is not None
            self.most_sets = max(self.most_sets, output.set_count)
            output.terms, output.sets = terms, self.integer_copy_of(table.sets)
            output.links, output.link_count = self.integer_copy_of(table.links), len(table.links)
            terms += len(variable.terms)
            canvas.method = methods.index(variable.defuzzifier or definition.defuzzifier)
            if self.sugeno:
                scratch = self.most_sets
                continue
            canvas.points, canvas.stride = len(table.grid), padded(len(table.grid))
            canvas.grid = self.copy_of(table.grid)
            canvas.area_weights = self.copy_of(table.area_weights)
            canvas.moment_weights = self.copy_of(table.moment_weights)
            canvas.sets = len(table.sets)
            canvas.rows = self.reals(None, canvas.sets * canvas.stride)
            canvas.supports = self.integers(None, 2 * canvas.sets)
            canvas.most_runs, canvas.is_matlabs = table.most_runs, variable.resolution is None
            canvas.runs = self.integers(None, 3 * canvas.most_runs)
            self.longest_grid = max(self.longest_grid, canvas.stride)
            scratch = max(scratch, canvas.sets + 3 * canvas.stride + 5 * canvas.most_runs + 8)
        return scratch

    cdef void tabulate(self) noexcept nogil:
        """Sample each concluded set on its output's grid."""
        cdef Py_ssize_t index, k, j
        cdef Output* output
        cdef Term term
        cdef double value
        for index in range(self.output_count):
            output = self.outputs + index
            for k in range(output.canvas.sets):
                term = output.terms[output.sets[2 * k]]
                for j in range(output.canvas.points):
                    if self.sampled:
                        value = term.params[j]
                    else:
                        value = membership(&term, output.canvas.grid[j])
                    output.canvas.rows[k * output.canvas.stride + j] = (
                        1 - value if output.sets[2 * k + 1] else value
                    )
            survey(&output.canvas)

    cdef void fuzzify(self, Py_ssize_t index, double x, double* work) noexcept nogil:
        cdef const Input* variable = self.inputs + index
        cdef Py_ssize_t k, cell
        if not self.sampled:
            for k in range(variable.first_term, variable.end_term):
                work[k] = membership(self.terms + k, x)
            return
        x = clip(x, variable.low, variable.high)
        cell = cell_of(variable.universe, variable.points, x)
        for k in range(variable.first_term, variable.end_term):
            work[k] = interpolate(variable.universe, self.terms[k].params, cell, x)

    cdef void fire(self, double* work) noexcept nogil:
        cdef double* strengths = work + self.input_terms
        cdef double* stack = strengths + self.rule_count
        cdef double top
        cdef Py_ssize_t rule, depth, k = 0
        cdef int64_t step
        for rule in range(self.rule_count):
            top, depth = 0, 0
            while k < self.rule_ends[rule]:
                step = self.code[k]
                k += 1
                if step >= 0:
                    stack[depth], top = top, work[step]
                    depth += 1
                elif -1 - step < NOT:
                    depth -= 1
                    top = combine(-1 - step, stack[depth], top)
                elif -1 - step == NOT:
                    top = 1 - top
                else:
                    top = -1 - step == TRUE
            strengths[rule] = self.weights[rule] * top

    cdef double conclude(self, Py_ssize_t index, const double* row, double* work,
                         bint* fired) noexcept nogil:
        """One output, from the strengths that `fire` left in `work`."""
        cdef const Output* output = self.outputs + index
        cdef double result = output.default
        if self.sugeno:
            fired[0] = self.weigh_functions(output, row, work, &result)
        else:
            fired[0] = self.merge_sets(output, work, &result)
        return result

    cdef bint weigh_functions(self, const Output* output, const double* row, double* work,
                              double* result) noexcept nogil:
        cdef const double* strengths = work + self.input_terms
        cdef double* cuts = work + self.input_terms + self.rule_count
        cdef double total = 0, weighted = 0, value, strength
        cdef Py_ssize_t k, j, slot
        cdef Term term
        if output.accumulates:
            accumulate(output, strengths, cuts)
            for k in range(output.set_count):
                total += cuts[k]
        else:
            # As in MATLAB, a rule that is silent on this output still counts in the divisor.
            for k in range(self.rule_count):
                total += strengths[k]
        if not total > 0:
            return False
        for k in range(output.set_count if output.accumulates else output.link_count):
            strength = cuts[k] if output.accumulates else strengths[output.links[2 * k]]
            if strength == 0:
                continue
            slot = k if output.accumulates else output.links[2 * k + 1]
            term = output.terms[output.sets[2 * slot]]
            value = term.params[term.size - 1]
            for j in range(term.size - 1):
                value += term.params[j] * row[j]
            weighted += strength * value
        result[0] = weighted if output.canvas.method == WTSUM else weighted / total
        return True

    cdef bint merge_sets(self, const Output* output, double* work, double* result) noexcept nogil:
        cdef const Canvas* canvas = &output.canvas
        cdef const double* strengths = work + self.input_terms
        cdef double* cuts = work + self.input_terms + self.rule_count
        # Rounded up to a cache line, since vectors that straddle two are slow.
        cdef double* shape = <double*>((<size_t>(cuts + canvas.sets) + 63) & ~<size_t>63)
        cdef double strength
        cdef Py_ssize_t k, slot
        memset(shape, 0, canvas.stride * sizeof(double))
        # Rules with one conclusion can be merged before the grid is touched only under max.
        if self.sampled or self.aggregation == MAXIMUM:
            accumulate(output, strengths, cuts)
            for k in range(canvas.sets):
                if cuts[k] > 0:
                    kernels.aggregate(
                        shape, canvas.rows + k * canvas.stride, cuts[k], self.implication, MAXIMUM,
                        canvas.stride,
                    )
        else:
            for k in range(output.link_count):
                strength, slot = strengths[output.links[2 * k]], output.links[2 * k + 1]
                if strength > 0:
                    kernels.aggregate(
                        shape, canvas.rows + slot * canvas.stride, strength, self.implication,
                        SUM if self.aggregation == BOUNDED_SUM else self.aggregation, canvas.stride,
                    )
            for k in range(canvas.points if self.aggregation == BOUNDED_SUM else 0):
                shape[k] = min(shape[k], 1.0)
        if self.sampled:
            return defuzzify_cut_sets(canvas, cuts, shape, shape + canvas.stride, result)
        return defuzzify_on_grid(canvas, shape, result)

    cdef int infer(self, const double* row, double* work, double* results,
                   unsigned char* unfired) noexcept nogil:
        """Evaluate one row. Returns its findings, and marks the outputs in `unfired` if given."""
        cdef Py_ssize_t k
        cdef int findings = 0
        cdef bint fired
        for k in range(self.input_count):
            if not fabs(row[k]) < INFINITY:
                return NOT_FINITE
            if not self.inputs[k].low <= row[k] <= self.inputs[k].high:
                findings |= OUT_OF_RANGE
            self.fuzzify(k, row[k], work)
        self.fire(work)
        for k in range(self.output_count):
            results[k] = self.conclude(k, row, work, &fired)
            if not fired:
                findings |= NO_RULE_FIRED
            if unfired != NULL:
                unfired[k] = not fired
        return findings

    def strengths(self, row):
        """The input memberships and rule strengths of one finite row."""
        work = np.empty(self.work_size + self.output_count)
        cdef double* scratch = <double*>address(work)
        self.infer(<double*>address(row), scratch, scratch + self.work_size, NULL)
        return np.split(work, [self.input_terms, self.input_terms + self.rule_count])[:2]
