import gc

import pytest

gc.set_threshold(2_000_000)  # designing makes many objects and few cycles


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither fill the user's cache of compiled libraries nor depend on it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SYMFDI_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
