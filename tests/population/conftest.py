import pytest

from steadysim.models.population import engine as lowering


@pytest.fixture(params=["lockstep", "sparse"])
def engine(request, monkeypatch):
    """Runs a test on each engine, whichever the model would get."""
    monkeypatch.setattr(lowering, "prefers_sparse", lambda *_: request.param == "sparse")
    return request.param
