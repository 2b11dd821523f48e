from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.thread_pool cimport Task, ThreadPool


# An evaluator of many data rows, which can share one point's work with its twins. It always cuts
# the rows into the same segments and joins their results in order, so threads change no bit.
# A subclass has a method `duplicate()`, which makes a twin.
cdef class Divisible(Evaluator):
    cdef bint shares_rows
    cdef void* pool     # set while it is to share
    cdef list kept_twins
    cdef void** twins   # thread k works in twins[k - 1]

    cdef void* worker(self, Py_ssize_t thread) noexcept nogil
    cdef void run_segments(self, Task task, Py_ssize_t count) noexcept nogil


cdef inline Py_ssize_t segment_length(Py_ssize_t rows, Py_ssize_t least,
                                      Py_ssize_t most_segments) noexcept nogil:
    """A multiple of `least`."""
    return least * ((rows - 1) // (least * most_segments) + 1)
