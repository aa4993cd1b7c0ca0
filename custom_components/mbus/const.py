"""Constants that several modules share."""

from typing import Final

DOMAIN: Final = "mbus"
SUBENTRY_METER: Final = "meter"
SIGNAL_CHECK_RATIOS: Final = "mbus_check_ratios"
"""Sent with a meter's ID after its ratios or its imported months have changed."""

CONF_BAUDRATE: Final = "baudrate"
CONF_METHOD: Final = "method"
CONF_FIRST_ADDRESS: Final = "first_address"
CONF_LAST_ADDRESS: Final = "last_address"
CONF_WAIT: Final = "wait"
CONF_RETRIES: Final = "retries"
CONF_WAKE_UP: Final = "wake_up"
