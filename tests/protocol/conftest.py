import pytest
from exact_scenes import make_exact


@pytest.fixture
def exact(tmp_path):
    return make_exact(tmp_path)
