"""Load translations, format values and times, and escape untrusted text."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
import re
from typing import Self

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.translation import async_get_translations
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..mbuslib import Measurand, MeterModel, ProfileEditor

# Lookalikes rather than backslashes, since a placeholder shows both in Markdown
# (descriptions) and as it is (titles).
_MARKDOWN_REPLACEMENTS = {
    ord(character): ord(character) + 0xFEE0 for character in "<>[]*`~|\\&#{}"
}
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")
_AUTOLINK = re.compile(r"(?i)(https?|ftp|www|\w(?=@))(?=[:.@])")
# An error quotes the user's input, which may be a whole file pasted by mistake.
_MAX_TEXT_LENGTH = 2000
# These details distinguish similar values, and are more readable in parentheses.
_PARENTHESIZED_DETAILS = frozenset(
    (
        *("monthly_value", "stored_value", "manufacturer_specific", "code", "inferred"),
        *ProfileEditor.MEDIA,
    )
)


def escape_markdown(text: object) -> str:
    """Escape `text` from a meter or a user for a dialog, an error or a repair."""
    truncated = (
        str(text)
        if len(str(text)) <= _MAX_TEXT_LENGTH
        else f"{str(text)[:_MAX_TEXT_LENGTH]}…"
    )
    line = " ".join(truncated.split()).translate(_MARKDOWN_REPLACEMENTS)
    line = _EMPHASIS.sub("\N{FULLWIDTH LOW LINE}", line)
    return _AUTOLINK.sub("\\1\N{WORD JOINER}", line)


def format_name_details(measurand: Measurand, name_parts: Mapping[str, str]) -> str:
    """Return the `{details}` placeholder for the name of `measurand`.

    `name_parts` is `selector.name_part.options` in the name's language.
    """
    text = ""
    for detail, argument in measurand.details:
        phrase = (
            f"{name_parts.get(detail, detail.replace('_', ' '))} {argument}".strip()
        )
        if phrase:
            text += f" ({phrase})" if detail in _PARENTHESIZED_DETAILS else f" {phrase}"
    return text


class _FaultNames(dict[str, str]):
    def __missing__(self, fault: str) -> str:
        """Return `fault` itself: a user's profile defines untranslated fault names."""
        return fault


@dataclass(frozen=True, slots=True)
class Translations:
    """The translated texts from which names and lists are composed."""

    name_parts: Mapping[str, str]
    faults: Mapping[str, str]
    media: Mapping[str, str]
    billing_media: Mapping[str, str]
    labels: Mapping[str, str]
    decisions: Mapping[str, str]
    profile_errors: Mapping[str, str]
    rejection_reasons: Mapping[str, str]
    variants: Mapping[str, str]
    statuses: Mapping[str, str]
    remarks: Mapping[str, str]
    entity_texts: Mapping[str, str]
    error_texts: Mapping[str, str]

    @classmethod
    async def async_load(cls, hass: HomeAssistant, language: str | None = None) -> Self:
        """Return the translations for `language`, by default Home Assistant's."""
        language = language or hass.config.language
        texts = await async_get_translations(hass, language, "selector", [DOMAIN])

        def get_options(selector: str) -> dict[str, str]:
            prefix = f"component.{DOMAIN}.selector.{selector}.options."
            return {
                key.removeprefix(prefix): text
                for key, text in texts.items()
                if key.startswith(prefix)
            }

        return cls(
            get_options("name_part"),
            _FaultNames(get_options("fault")),
            get_options("medium"),
            get_options("supply"),
            get_options("label"),
            get_options("answer"),
            get_options("flaw"),
            get_options("doubt"),
            get_options("variant"),
            get_options("status"),
            get_options("remark"),
            await async_get_translations(hass, language, "entity", [DOMAIN]),
            await async_get_translations(hass, language, "exceptions", [DOMAIN]),
        )

    def get_sensor_name(self, measurand: Measurand) -> str:
        """Return the label or the translated name of the sensor for `measurand`."""
        key = f"component.{DOMAIN}.entity.sensor.{measurand.name}.name"
        return measurand.label or self.entity_texts.get(key, measurand.key).format(
            details=format_name_details(measurand, self.name_parts)
        )

    def format_error(self, error: HomeAssistantError) -> str:
        """Return the translated message of our `error`; `str(error)` is in English."""
        key = f"component.{DOMAIN}.exceptions.{error.translation_key}.message"
        return self.error_texts[key].format(**error.translation_placeholders or {})

    def format_amount(self, value: Decimal, unit: str | None) -> str:
        """Return `value` with `unit` and the language's decimal separator.

        In German, a point would be read as a thousands separator.
        """
        number = f"{value:f}".replace(".", self.labels["decimal_separator"])
        return f"{number} {unit or ''}".strip()

    def format_date(self, day: date) -> str:
        """Return `day` in the language's format, such as 31.12.2026 in German."""
        return day.strftime(self.labels["date_format"])

    def format_timestamp(self, timestamp: float) -> str:
        """Return the Unix `timestamp` as a local date, with hours and minutes."""
        local_time = to_local_datetime(timestamp)
        return f"{self.format_date(local_time)} {local_time:%H:%M}"

    def format_reading_time(self, timestamp: float) -> str:
        """Return a reading's time as `format_timestamp` does, or the day that it ends.

        The reading for 10 February has the Unix `timestamp` of 11 February, 00:00.
        """
        day, next_day = (to_local_datetime(timestamp + n).date() for n in (-1, 1))
        if day == next_day:
            return self.format_timestamp(timestamp)
        return self.format_date(day)

    def get_model_name(self, model: MeterModel) -> str:
        """Return the name of `model`, or else the name of its medium."""
        if not model.name:
            return self.media.get(model.medium, model.medium)
        parts = model.name.split(" ")
        return " ".join(self.variants.get(part, part) for part in parts)

    def get_billing_medium_name(self, medium: str) -> str:
        """Return the name of `medium` as used on a bill."""
        return self.billing_media.get(medium) or self.media.get(medium, medium)

    def get_full_model_name(self, model: MeterModel) -> str:
        """Return the name of `model`, prefixed with its manufacturer."""
        model_name, manufacturer = self.get_model_name(model), model.manufacturer or ""
        return (
            model_name
            if model_name.startswith(manufacturer)
            else f"{manufacturer} {model_name}"
        )


def to_local_datetime(timestamp: float) -> datetime:
    """Convert the Unix `timestamp` to a datetime in Home Assistant's time zone."""
    return datetime.fromtimestamp(round(timestamp), dt_util.get_default_time_zone())
