from pso_core.engine.state cimport Stateful


# A compiled function of points. It owns scratch memory, so each run or call makes its own.
cdef class Evaluator(Stateful):
    cdef readonly Py_ssize_t dim
    cdef readonly Py_ssize_t outputs    # values per point
    cdef Py_ssize_t grain               # fewer points than this take as long
    # Auxiliary outputs: more about each point than its value, as a fit gives its derivatives.
    cdef readonly Py_ssize_t aux_count
    cdef double* aux                # where `evaluate` is to put them; NULL for nowhere
    cdef double* staging                # padded rows for calls from Python

    # Evaluate padded rows into out[count][outputs]. Returns how many were done: fewer than
    # `count` means that the next one raised the error that `error()` describes.
    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil
    cdef Py_ssize_t evaluate_unpadded(self, const double* points, Py_ssize_t count,
                                      double* out) noexcept nogil
