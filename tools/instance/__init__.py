"""A real Home Assistant as a child process, on loopback, and a client for it.

install_requirements(python)
async with Instance(python, path) as instance, instance.open_client() as client:
    entry_id = await add_bus(client, url, method="primary", last_address=5)
"""

from .client import Client, wait_until
from .flow import add_bus, add_receiver
from .onboarding import PASSWORD, USERNAME
from .process import Instance, find_free_port
from .requirements import install_requirements

__all__ = [
    "PASSWORD",
    "USERNAME",
    "Client",
    "Instance",
    "add_bus",
    "add_receiver",
    "find_free_port",
    "install_requirements",
    "wait_until",
]
