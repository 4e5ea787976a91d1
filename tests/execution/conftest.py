import pytest
from cluster_support import PATIENCE


def pytest_itemcollected(item):
    """These tests wait on processes, threads and sockets. Whatever goes wrong, they must fail and not hang."""
    item.add_marker(pytest.mark.timeout(2 * PATIENCE))
