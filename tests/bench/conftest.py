import pytest

from imc_pipeline.rendering import demo


@pytest.fixture(scope="package")
def street(tmp_path_factory):
    """A small rendered validation scene, with depth, in a dataset named like a formula."""
    root = tmp_path_factory.mktemp("street")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo, "SIZE", (400, 280))
        demo.write_demo_scene(root, views=5)
    (root / "demo").rename(root / "=1+1")
    return root


@pytest.fixture
def photos(street):
    return sorted(street.glob("*/*/set_100/images/*"))
