"""Short ways to compile a model's body and to read its variables."""

import pytest

from cosim.modelica import loads


@pytest.fixture(autouse=True)
def _no_other_libraries(monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)


@pytest.fixture(scope="session")
def build():
    """Compile `model M <body> end M;`, whose body begins on line 1."""
    return lambda body, before="": loads(f"{before} model M {body} end M;", "M")


@pytest.fixture(scope="session")
def read():
    """The values of variables where a model starts, through the functions that controllers use."""

    def read(model, *names, time=0.0, inputs=None, smoothing=0.0):
        point = model.start_point(inputs, time)
        outputs = model.dynamics(names, smoothing=smoothing).outputs
        return outputs(time, point.x, point.z, point.u, []).full().ravel().tolist()

    return read
