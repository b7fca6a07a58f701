"""The kernels that `fit` takes. They combine with `+` and `*`."""

from .model.kernels import Gaussian, Kernel, Linear, Matern52, Polynomial

__all__ = ["Gaussian", "Kernel", "Linear", "Matern52", "Polynomial"]
