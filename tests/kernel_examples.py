"""A kernel of each kind, and some sums and products, for regressors of four entries."""

from casadi_ddkpc.kernels import Gaussian, Linear, Matern52, Polynomial

SCALES = [0.7, 1.0, 2.0, 3.0]
KERNELS = [
    Gaussian(1.3, 0.6),
    Gaussian(SCALES),
    Matern52(SCALES, 2.0),
    Polynomial(4, 2.5, 0.5),
    Polynomial(1),
    Linear(SCALES, 0.7),
    Gaussian(SCALES) + Linear(2.0),
    Matern52(2.0) * Polynomial(2, 3.0) + Gaussian(0.8) * Gaussian(SCALES),
]
