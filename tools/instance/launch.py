"""Runs Home Assistant without mDNS and voice, in the instance's environment."""

import runpy
import sys
from unittest.mock import Mock

# These need a C++ compiler, and only the voice assistant calls them.
VOICE_PACKAGES = ("pymicro-vad", "pyspeex-noise")


def disable_mdns_listener() -> None:
    """Disable the mDNS socket, which binds all interfaces and has no setting."""
    from zeroconf._utils import net

    net.new_listen_socket = lambda *_, **__: None


def mock_voice_packages() -> None:
    """Mock `VOICE_PACKAGES`, since the frontend's list of actions imports them."""
    sys.modules.update({name.replace("-", "_"): Mock() for name in VOICE_PACKAGES})
    sys.argv += ["--skip-pip-packages", ",".join(VOICE_PACKAGES)]


if __name__ == "__main__":
    disable_mdns_listener()
    mock_voice_packages()
    runpy.run_module("homeassistant", run_name="__main__", alter_sys=True)
