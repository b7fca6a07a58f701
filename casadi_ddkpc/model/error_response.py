"""How the errors of single steps add up over the horizon."""

import numpy as np
import scipy.linalg

from ..support.checks import Array
from .forms import Form


def error_response(form: Form, samples: int) -> Array:
    """Return the matrix that turns one-step errors into the errors 1 to `samples` steps ahead, both stacked."""
    on_outputs = form.after_delays(form.typical_slopes).on_outputs
    feedback = sum(np.kron(np.eye(samples, k=-lag), gain) for lag, gain in enumerate(on_outputs, start=1))
    size = samples * on_outputs.shape[1]
    return scipy.linalg.solve_triangular(-np.asarray(feedback), np.eye(size), lower=True, unit_diagonal=True)
