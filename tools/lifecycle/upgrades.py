"""The earlier releases on which a lifecycle test can start, one boot on each."""

from pathlib import Path

FIRST, SECOND, THIRD, FOURTH = "51098a1", "a924f3c", "2e9d74f", "6639c46"
LOSES_STATES = SECOND
"""This release loses states of other integrations."""
WITHOUT_JOURNAL = (FIRST, SECOND)
NEEDS_EARLIER_PYTHON = (FIRST, SECOND, THIRD)
EARLIER_PYTHON = Path(__file__).parents[2] / ".venvs/upgrade/bin/python"
"""The interpreter with the last Home Assistant on which these releases load."""

UPGRADES = {
    "none": (),
    "all": (FIRST, SECOND, THIRD),
    FIRST: (FIRST,),
    SECOND: (SECOND,),
    THIRD: (THIRD,),
    FOURTH: (FOURTH,),
}


def select_upgrade(seed: int, boot_count: int) -> str:
    """Return the key of `UPGRADES` for `seed`, or "none" if `boot_count` is too low."""
    name = list(UPGRADES)[seed % len(UPGRADES)]
    return name if has_enough_boots(name, boot_count) else "none"


def has_enough_boots(name: str, boot_count: int) -> bool:
    """Return whether upgrade `name` leaves two boots for the code under test."""
    return boot_count - len(UPGRADES[name]) >= 2
