"""Calls the C function in a scipy.LowLevelCallable."""
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN
from libc.string cimport memcpy

from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport padded

import re

from pso_core.errors import InputError

# The count is passed at full width, which callees that take an int read correctly too.
ctypedef double (*ValueFunction)(Py_ssize_t, double*, void*) noexcept nogil
ctypedef int (*StatusFunction)(Py_ssize_t, double*, double*, void*) noexcept nogil

COUNT = "(int|long|longlong|intptr_t|npy_intp|Py_ssize_t|ssize_t|size_t)"
RETURNS_VALUE = rf"double\({COUNT},double\*(,void\*)?\)"
RETURNS_STATUS = rf"int\({COUNT},double\*,double\*,void\*\)"


cdef class CFunctionEvaluator(Evaluator):
    cdef object owner
    cdef void* function
    cdef void* user_data
    cdef bint returns_status
    cdef bint skips_failures
    cdef int status
    cdef double* argument

    def __init__(self, callback, dim, skips_failures, allowance):
        Evaluator.__init__(self, dim, allowance)
        signature = re.sub(r"\s|\bconst\b", "", callback.signature)
        self.returns_status = re.fullmatch(RETURNS_STATUS, signature) is not None
        if not self.returns_status and not re.fullmatch(RETURNS_VALUE, signature):
            raise InputError(
                "fun",
                f"the C signature is {callback.signature!r}; accepted are "
                "'double (int, double *)', 'double (int, double *, void *)' and "
                "'int (int, double *, double *, void *)'",
            )
        # A LowLevelCallable is a tuple that starts with its capsule, as scipy's ccallback.h says.
        capsule = tuple.__getitem__(callback, 0)
        self.owner, self.skips_failures = callback, skips_failures
        self.function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.user_data = PyCapsule_GetContext(capsule)
        self.argument = self.reals(None, dim)

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            # A copy, because the function may write to its argument.
            memcpy(self.argument, points + i * padded(self.dim), self.dim * sizeof(double))
            if not self.returns_status:
                out[i] = (<ValueFunction>self.function)(self.dim, self.argument, self.user_data)
                continue
            out[i] = NAN
            self.status = (<StatusFunction>self.function)(
                self.dim, self.argument, out + i, self.user_data
            )
            if self.status:
                if not self.skips_failures:
                    return i
                out[i] = NAN
        return count

    def error(self):
        return RuntimeError(
            f"the C objective failed with status {self.status}; "
            'on_error="skip" counts such failures and goes on'
        )
