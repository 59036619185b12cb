import pytest

import imc_pipeline


@pytest.mark.parametrize("name", imc_pipeline.__all__)
def test_a_public_name_loads(name):
    assert getattr(imc_pipeline, name).__name__ == name


def test_other_names_are_absent():
    assert not hasattr(imc_pipeline, "load_nothing")
