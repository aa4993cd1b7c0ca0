"""Runs tests/mbuslib without Home Assistant. `scripts/test --library` loads it."""

from importlib import import_module
from importlib.util import find_spec, module_from_spec
import socket
import sys

import pytest

pytest_plugins = ["tests.bus_fixtures"]

_LOOPBACK_HOSTS = (None, "localhost", "127.0.0.1", "::1")

# Register the integration's package without executing its __init__.py, which imports
# Home Assistant. Its subpackages then import as usual.
_spec = find_spec("custom_components.mbus")
sys.modules[_spec.name] = module_from_spec(_spec)
import_module("custom_components").mbus = sys.modules[_spec.name]


@pytest.fixture(autouse=True)
def socket_enabled(monkeypatch):
    """Replace the harness's fixture. Like the harness, allow only loopback hosts."""
    getaddrinfo, connect = socket.getaddrinfo, socket.socket.connect

    def resolve_loopback_host(host, *args, **kwargs):
        if host not in _LOOPBACK_HOSTS:
            raise socket.gaierror(socket.EAI_NONAME, f"{host} is not a loopback host")
        return getaddrinfo(host, *args, **kwargs)

    def connect_to_loopback_host(self, address):
        if isinstance(address, tuple) and address[0] not in _LOOPBACK_HOSTS:
            pytest.fail(f"{address[0]} is not a loopback host")
        return connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback_host)
    monkeypatch.setattr(socket.socket, "connect", connect_to_loopback_host)


@pytest.fixture
def home():
    pytest.skip("needs Home Assistant")
