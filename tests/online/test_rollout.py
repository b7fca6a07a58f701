"""The quick prediction for one window, against the chain's own."""

import numpy as np
import pytest
from support import pendulum_model, tank_model

from casadi_ddkpc.online.rollout import Rollout

MODELS = {"kernel": pendulum_model, "linear": lambda: pendulum_model(kernel=None), "two outputs": tank_model}


@pytest.mark.parametrize("name", MODELS)
def test_predictions_and_queries_under_a_load_are_those_of_the_chain(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    regressor = 0.5 * rng.normal(size=model.layout.size)
    load = 0.1 * rng.normal(size=model.layout.outputs)
    rollout = Rollout(model.mapping)
    predicted = rollout.predict(regressor)
    np.testing.assert_allclose(predicted, model.mapping.predict_one(regressor), atol=1e-8)
    queries = [rollout.query(regressor, predicted, load, step) for step in range(model.horizon)]
    np.testing.assert_allclose(queries, model.mapping.queries(regressor, np.tile(load, model.horizon)), atol=1e-7)
