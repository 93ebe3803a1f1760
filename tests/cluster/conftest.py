"""Ray and S3 clients reach for the network, so these tests run only where there is none."""

import isolated
import pytest


@pytest.fixture(scope="session", autouse=True)
def _no_network():
    if not isolated.is_isolated():
        pytest.skip("run these as `python tests/python/isolated.py pytest tests/cluster`")
