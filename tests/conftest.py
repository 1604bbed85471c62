import pytest

from pipeline.solve.local import LocalSearch

pytest.register_assert_rewrite("feeders")


@pytest.fixture
def solver_alone(monkeypatch):
    """Branch exchange finds most small optima itself, which would hide a wrong bound."""
    monkeypatch.setattr(LocalSearch, "improve", lambda self, tree: tree)
    monkeypatch.setattr(LocalSearch, "explore", lambda self, tree, seconds: None)
