"""What the CMA-ES runs with a surrogate model share."""
from libc.math cimport sqrt

from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.algorithms.cma.quadratic_model cimport QuadraticModel
from pso_core.engine.context cimport Context
from pso_core.kernels.dispatch cimport kernels

# A fit takes about dim^6 operations. Within these limits that is under a second in all.
MOST_VARIABLES = 12
MOST_EVALUATIONS_PER_VARIABLE = 1000


def pays_for_model(Context context):
    """Whether a run is small enough for its evaluations to be worth more than the fits."""
    is_short = context.status.budget <= MOST_EVALUATIONS_PER_VARIABLE * context.dim
    return is_short and context.dim <= MOST_VARIABLES and not context.has_choices


cdef class SurrogateCMAES(CMAES):
    cdef add_model(self):
        self.model = self.parts["model"] = QuadraticModel(self.dim, self.allowance)
        self.model.factor = NULL if self.diagonal else self.factor

    cdef void lay_mean(self, double* point) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.dim):
            point[j] = self.folded(j, self.mean[j])
        if self.chances is not None:
            self.chances.lay_likeliest(point)

    cdef void refit(self) noexcept nogil:
        """In the variables in which the samples are standard normal."""
        cdef Py_ssize_t j
        self.lay_mean(self.model.origin)
        for j in range(self.dim):
            self.model.scale[j] = self.sigma * self.scale[j]
            if self.diagonal:
                self.model.scale[j] = self.sigma * self.scale[j] * self.factor[j]
        self.model.fit()

    cdef bint inject_optimum(self) noexcept nogil:
        """Make the first sample a step towards the model's minimum, of no unusual length."""
        cdef Py_ssize_t j
        cdef double n = self.dim, share
        cdef double* z = self.direction
        if not self.model.minimum(z):
            return False
        share = (sqrt(n) + 2 * n / (n + 2)) / sqrt(kernels.dot(z, z, self.stride))
        for j in range(self.dim):
            self.normals[j] = min(share, 1.0) * z[j]
        self.lay_sample(0)
        return True
