from pso_core.engine.core cimport Core


cdef class Engine(Core):
    cdef take_as_batch(self, const double* points, Py_ssize_t count)
    cdef carry(self, state)
    cpdef raise_pending(self)
