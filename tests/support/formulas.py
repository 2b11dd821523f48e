"""The benchmark functions as the papers print them, in plain NumPy."""

import numpy as np
from numpy import abs, cos, exp, pi, prod, sin, sqrt, sum


def index(x):
    return np.arange(1, len(x) + 1)


def rastrigin(x):
    return sum(x**2 - 10 * cos(2 * pi * x) + 10)


def levy_form(y):
    chain = sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / len(y) * (10 * sin(pi * y[0]) ** 2 + chain + (y[-1] - 1) ** 2)


def wall(x, a):
    return sum(np.where(x > a, 100 * (x - a) ** 4, np.where(x < -a, 100 * (-x - a) ** 4, 0)))


def penalized_2(x):
    chain = sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + chain + last) + wall(x, 5)


def weierstrass(x):
    a, b = 0.5 ** np.arange(21), 3.0 ** np.arange(21)
    return sum(a * cos(2 * pi * b * (x[:, None] + 0.5))) - len(x) * sum(a * cos(pi * b))


def hartman_3(x):
    a = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    p = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]
    return -sum([1, 1.2, 3, 3.2] * exp(-sum(a * (x - np.array(p) / 1e4) ** 2, axis=1)))


def shubert(x):
    j = np.arange(1, 6)
    return prod(sum(j * cos((j + 1) * x[:, None] + j), axis=1))


FORMULAS = {
    "sphere": lambda x: sum(x**2),
    "quadric": lambda x: sum(np.cumsum(x) ** 2),
    "rosenbrock": lambda x: sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2),
    "schwefel_2_21": lambda x: abs(x).max(),
    "schwefel_2_22": lambda x: sum(abs(x)) + prod(abs(x)),
    "schwefel_2_26": lambda x: 418.9829 * len(x) - sum(x * sin(sqrt(abs(x)))),
    "zakharov": lambda x: sum(x**2) + sum(index(x) * x / 2) ** 2 + sum(index(x) * x / 2) ** 4,
    "rastrigin": rastrigin,
    "noncontinuous_rastrigin": lambda x: rastrigin(np.where(abs(x) < 0.5, x, np.round(2 * x) / 2)),
    "ackley": lambda x: (
        -20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x))) + 20 + np.e
    ),
    "griewank": lambda x: sum(x**2) / 4000 - prod(cos(x / sqrt(index(x)))) + 1,
    "weierstrass": weierstrass,
    "levy": lambda x: levy_form(1 + (x - 1) / 4),
    "penalized_1": lambda x: levy_form(1 + (x + 1) / 4) + wall(x, 10),
    "penalized_2": penalized_2,
    "salomon": lambda x: 1 - cos(2 * pi * sqrt(sum(x**2))) + 0.1 * sqrt(sum(x**2)),
    "shubert": shubert,
    "two_n_minima": lambda x: np.mean(x**4 - 16 * x**2 + 5 * x),
    "hartman_3": hartman_3,
}
