# The public C interface: drive an Optimizer from Cython without the GIL.
#
#     run = attach(optimizer)       # keep `optimizer` alive, and use it from one thread at a time
#     with nogil:
#         while (count := ask(run, &points, &stride)):
#             ...                   # point i is points[i * stride : i * stride + dimension(run)]
#             tell(run, values)
#     optimizer.result()

ctypedef void* Run

cdef Run attach(object optimizer) except NULL
cdef Py_ssize_t dimension(Run run) noexcept nogil
# The most points that `ask` will ever give at once.
cdef Py_ssize_t capacity(Run run) noexcept nogil
# Returns the number of points, or 0 when the run is done. They are valid until `tell`.
cdef Py_ssize_t ask(Run run, const double** points, Py_ssize_t* stride) noexcept nogil
# One value per point; NaN marks a failure. Returns 0, or -1 if no points were open.
cdef int tell(Run run, const double* values) noexcept nogil
