"""Load the user's profiles from `mbus/profiles/` in the configuration directory.

Also raise a repair for each invalid file, and build the response of the action
`reload_profiles`.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.storage import Store
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..mbuslib import (
    ProfileEditor,
    ProfileError,
    ProfileErrorCode,
    ProfileFile,
    ProfileRegistry,
)
from .translations import Translations, escape_markdown

PROFILE_DIRECTORY = f"{DOMAIN}/profiles"
BAD_PROFILE = "bad_profile"
_LOAD_LOCK_KEY = HassKey[asyncio.Lock](f"{DOMAIN}_profiles")
_REGISTRY_KEY = HassKey[ProfileRegistry](f"{DOMAIN}_profile_registry")
# Maps every byte to a character, so any file can be stored as text.
_STORAGE_ENCODING = "latin-1"
# An unchanged file yields identical objects, so its meters are not updated.
_parse_profile_cached = lru_cache(maxsize=256)(ProfileFile.parse)


@dataclass(slots=True)
class ProfileDirectory:
    """The contents of the profile directory, by file name."""

    profiles: dict[str, ProfileFile] = field(default_factory=dict)
    last_valid_texts: dict[str, str] = field(default_factory=dict)
    """The last valid content of each file."""
    errors: dict[str, ProfileError] = field(default_factory=dict)


def get_profile_registry(hass: HomeAssistant) -> ProfileRegistry:
    """Return the registry that all config entries of `hass` share."""
    if _REGISTRY_KEY not in hass.data:
        hass.data[_REGISTRY_KEY] = ProfileRegistry()
    return hass.data[_REGISTRY_KEY]


async def async_load_profiles(hass: HomeAssistant) -> ProfileDirectory:
    """Load and activate the user's profiles, and return the directory's contents.

    A file that has become invalid stays active in its last valid version.
    """
    async with hass.data.setdefault(_LOAD_LOCK_KEY, asyncio.Lock()):
        store = Store[dict[str, str]](hass, 1, f"{DOMAIN}.profiles")
        stored: object = None
        # The store is only a copy, so its corruption must not fail the setup.
        with suppress(Exception):
            stored = await store.async_load()
        previous_texts = stored if isinstance(stored, dict) else {}
        directory = await hass.async_add_executor_job(
            _read_directory, Path(hass.config.path(PROFILE_DIRECTORY)), previous_texts
        )
        get_profile_registry(hass).set_user_profiles(directory.profiles.values())
        await _async_update_profile_issues(hass, directory.errors)
        if directory.last_valid_texts != previous_texts:
            # On a full disk, the next load tries again.
            with suppress(HomeAssistantError, OSError):
                await store.async_save(directory.last_valid_texts)
        return directory


def _read_directory(path: Path, last_valid_texts: dict[str, str]) -> ProfileDirectory:
    directory = ProfileDirectory()
    try:
        files = {
            _get_file_name(file): file
            for file in path.iterdir()
            if _is_profile_file(file)
        }
    except FileNotFoundError:
        files = {}
    except OSError as error:
        directory.errors[""] = _create_unreadable_error(error)
        files = {name: path / name for name in last_valid_texts}
    for name, file in sorted(files.items()):
        try:
            data = _read_file(file)
            directory.profiles[name] = _parse_profile_cached(data, name)
            directory.last_valid_texts[name] = data.decode(_STORAGE_ENCODING)
        except ProfileError as error:
            directory.errors[name] = error
            with suppress(KeyError, AttributeError, UnicodeError, ProfileError):
                directory.profiles[name] = _parse_profile_cached(
                    last_valid_texts[name].encode(_STORAGE_ENCODING), name
                )
                directory.last_valid_texts[name] = last_valid_texts[name]
    return directory


def _get_file_name(file: Path) -> str:
    return file.name.encode(errors="replace").decode()


def _is_profile_file(file: Path) -> bool:
    """Return whether `file` has a YAML name and is not hidden.

    Notepad appends `.txt`, and macOS creates a hidden companion of each file.
    """
    name = file.name.lower().removesuffix(".txt")
    return name.endswith((".yaml", ".yml")) and not name.startswith(".")


def _read_file(file: Path) -> bytes:
    try:
        # Reading a named pipe would block forever.
        if not file.is_file():
            raise ProfileError(ProfileErrorCode.UNREADABLE)
        with file.open("rb") as stream:
            return stream.read(ProfileFile.MAX_BYTES + 1)
    except OSError as error:
        raise _create_unreadable_error(error) from error


def _create_unreadable_error(error: OSError) -> ProfileError:
    return ProfileError(ProfileErrorCode.UNREADABLE, found=error.strerror or "")


def format_profile_error(error: ProfileError, translations: Translations) -> str:
    """Return the cause of `error` as a text from `translations`."""
    actual, expected = escape_markdown(error.found), escape_markdown(error.expected)
    return (
        translations.profile_errors[error.code]
        .format(found=actual, expected=expected)
        .strip()
    )


async def _async_update_profile_issues(
    hass: HomeAssistant, errors: dict[str, ProfileError]
) -> None:
    prefix = f"{BAD_PROFILE}_"
    for domain, issue_id in list(ir.async_get(hass).issues):
        is_profile_issue = domain == DOMAIN and issue_id.startswith(prefix)
        if is_profile_issue and issue_id.removeprefix(prefix) not in errors:
            ir.async_delete_issue(hass, DOMAIN, issue_id)
    for name, error in errors.items():
        ir.async_create_issue(
            hass,
            DOMAIN,
            prefix + name,
            is_fixable=False,
            severity=ir.IssueSeverity.ERROR,
            translation_key=BAD_PROFILE,
            translation_placeholders={
                "file": escape_markdown(f"{PROFILE_DIRECTORY}/{name}"),
                "line": str(error.line),
                "cause": format_profile_error(
                    error, await Translations.async_load(hass)
                ),
            },
        )


def describe_profiles(
    directory: ProfileDirectory,
    meters: Mapping[str, MeterState],
    translations: Translations,
) -> dict[str, Any]:
    """Return the response of `reload_profiles` for the files in `directory`.

    `meters` holds the meters of all buses, by device ID.
    """
    files = []
    for name in sorted({*directory.profiles, *directory.errors}):
        error = directory.errors.get(name)
        files.append(
            {
                "file": name,
                "error": error
                and {
                    "line": error.line,
                    "cause": format_profile_error(error, translations),
                },
                **_describe_matching_meters(
                    directory.profiles.get(name, ProfileFile()), meters
                ),
            }
        )
    return {"files": files}


def _describe_matching_meters(
    profile: ProfileFile, meters: Mapping[str, MeterState]
) -> dict[str, Any]:
    matching, others, used_lines = [], [], set[int]()
    for device_id, meter in meters.items():
        address = meter.settings.secondary_address
        description = {
            "device_id": device_id,
            "id": meter.settings.serial_number,
            "name": meter.name,
            **ProfileEditor.build_match_fragment(address),
        }
        lines = profile.find_matching_rule_lines(address, meter.latest.readout)
        if lines is not None:
            matching.append(description)
            used_lines |= lines
        elif profile.matches_manufacturer(address):
            others.append(description)
    return {
        "meters": matching,
        "unused_rules": [
            {"line": line} for line in sorted(profile.rule_lines - used_lines)
        ],
        "other_meters_of_maker": others,
    }
