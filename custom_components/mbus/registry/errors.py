"""Create translated errors for the user interface."""

from collections.abc import Iterator
from contextlib import contextmanager

from homeassistant.exceptions import HomeAssistantError, ServiceValidationError

from ..const import DOMAIN
from ..core.write_errors import RefusedError, WriteError
from ..mbuslib import BusError
from .translations import escape_markdown


def _build_placeholders(name: str, details: dict[str, object]) -> dict[str, str]:
    return {
        key: escape_markdown(value) for key, value in ({"name": name} | details).items()
    }


def create_error(
    translation_key: str, name: str, /, **details: object
) -> HomeAssistantError:
    """Return the error `translation_key` for an operation that failed.

    `name` is the meter's or the bus's name; `details` are further placeholders.
    """
    return HomeAssistantError(
        translation_domain=DOMAIN,
        translation_key=str(translation_key),
        translation_placeholders=_build_placeholders(name, details),
    )


def create_validation_error(
    translation_key: str, name: str, /, **details: object
) -> ServiceValidationError:
    """Return the error `translation_key` for an invalid request.

    `name` and `details` are its placeholders.
    """
    return ServiceValidationError(
        translation_domain=DOMAIN,
        translation_key=translation_key,
        translation_placeholders=_build_placeholders(name, details),
    )


@contextmanager
def translate_errors(name: str) -> Iterator[None]:
    """Re-raise `BusError` and `WriteError` as translated errors about `name`."""
    try:
        yield
    except BusError as error:
        raise create_error(error.cause, name) from error
    except WriteError as error:
        error_factory = (
            create_validation_error if isinstance(error, RefusedError) else create_error
        )
        raise error_factory(error.cause, name, **error.details) from error
