"""Fixtures: a virtual clock, a simulated bus, and a home that uses both."""

import logging

from homeassistant.components.recorder import DEFAULT_COMMIT_INTERVAL
import pytest

# Imported before the harness can put its own custom_components in the way.
from custom_components.mbus.const import DOMAIN
from simulator import ALD1

from .home import Home


@pytest.fixture
async def home(hass, enable_custom_integrations, bus, skip_time, tmp_path):
    hass.config.config_dir = str(tmp_path)
    home = Home(hass, bus, skip_time)
    yield home
    for entry in hass.config_entries.async_loaded_entries(DOMAIN):
        await hass.config_entries.async_unload(entry.entry_id)


@pytest.fixture
async def meter(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    return meter


@pytest.fixture
def profile_directory(tmp_path):
    """Create and return the directory of the user's profiles."""
    (path := tmp_path / "mbus" / "profiles").mkdir(parents=True)
    return path


@pytest.fixture
def enable_statistics():
    return True


@pytest.fixture
def recorder_config():
    """Return the default commit interval; the harness's 0 would hide lost states."""
    return {"commit_interval": DEFAULT_COMMIT_INTERVAL}


@pytest.fixture
def persistent_database():
    """Use a file: in memory, readers share one connection and wait for a commit."""
    return True


@pytest.fixture
def recorded_home(recorder_mock, home):
    """Return a `Home` with the real recorder."""
    for logger_name in ("sqlalchemy.engine", "homeassistant.components.recorder"):
        logging.getLogger(logger_name).setLevel(logging.WARNING)
    return home


@pytest.fixture
async def recorded_meter(recorded_home):
    """Return a meter with ten minutes of history in the recorder."""
    await recorded_home.add_bus(meter := ALD1("11111111", 1))
    await recorded_home.wait(600)
    return meter


@pytest.fixture
def mock_recorder_before_hass(recorder_db_url):
    """Select the database before `hass` is created, as the harness requires."""
