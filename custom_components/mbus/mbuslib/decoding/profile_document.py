"""Parsing of a profile's YAML into nodes with line numbers, and of their values.

All scalars remain strings, so that YAML does not convert `05`, `7E3` or `NO`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from enum import StrEnum
from itertools import chain
import re
from typing import override

import yaml

from ..text_parsing import decode_text, parse_number

MAX_PROFILE_BYTES = 65536
_MAX_NODES = 20000
_MAX_DEPTH = 12
_MAX_EXCERPT_LENGTH = 60
# Web pages and old editors insert these characters.
_CHARACTER_REPLACEMENTS = str.maketrans(
    {"\N{NO-BREAK SPACE}": " ", "\ufeff": "", "\x1a": ""}
)


type NodeParser[T] = Callable[[ProfileNode], T]

MAX_NAME_LENGTH = 80
_NUMBER = re.compile(
    r"([-+]?)(\d{1,15}(?:\.\d{0,15}|,\d{1,15})?|\.\d{1,15})(e[-+]?\d)?", re.ASCII
)
_MAX_SUGGESTIONS = 12


class ProfileErrorCode(StrEnum):
    """The reasons for rejecting a profile. The values are translation keys."""

    UNREADABLE = "unreadable"
    TOO_LARGE = "too_large"
    TOO_COMPLEX = "too_complex"
    ENCODING = "encoding"
    TAB = "tab"
    SYNTAX = "syntax"
    UNKNOWN_KEY = "unknown_key"
    DUPLICATE_KEY = "duplicate_key"
    MISSING_KEY = "missing_key"
    BAD_VALUE = "bad_value"
    NOT_A_VALUE = "not_a_value"
    NOT_A_MAPPING = "not_a_mapping"
    UNPAIRED_LIST = "unpaired_list"
    WRITES = "writes"


class ProfileError(Exception):
    """An invalid profile. `found` is an excerpt, and `expected` lists valid values."""

    def __init__(
        self, code: ProfileErrorCode, line: int = 1, found: str = "", expected: str = ""
    ) -> None:
        self.code, self.line = code, line
        self.found, self.expected = found[:_MAX_EXCERPT_LENGTH], expected
        super().__init__(f"line {line}: {code} {self.found} {expected}".strip())


@dataclass(frozen=True, slots=True)
class ProfileNode:
    """A scalar, list or mapping with its line number."""

    content: str | list[ProfileNode] | dict[str, ProfileNode]
    line: int
    size: int = 1
    """The number of nodes in this subtree, with aliases expanded."""

    @property
    def text(self) -> str:
        """The stripped scalar. Raises ProfileError for a list or mapping."""
        if not isinstance(self.content, str):
            raise ProfileError(ProfileErrorCode.NOT_A_VALUE, self.line)
        return self.content.strip()

    @property
    def items(self) -> list[ProfileNode]:
        """The list's items. Any other non-empty node counts as a single item."""
        if isinstance(self.content, list):
            return self.content
        return [] if self.content == "" else [self]

    @property
    def entries(self) -> dict[str, ProfileNode]:
        """The mapping's entries. Raises ProfileError for any other non-empty node."""
        if self.content == "":
            return {}
        if not isinstance(self.content, dict):
            raise ProfileError(ProfileErrorCode.NOT_A_MAPPING, self.line)
        return self.content

    def to_plain_data(self) -> object:
        """Return the content as plain strings, lists and dicts, for serialization."""
        if isinstance(self.content, dict):
            return {key: node.to_plain_data() for key, node in self.content.items()}
        if isinstance(self.content, list):
            return [node.to_plain_data() for node in self.content]
        return self.content


def parse_document(data: bytes) -> ProfileNode:
    """Return the root node of the YAML file `data`, or raise ProfileError."""
    if len(data) > MAX_PROFILE_BYTES:
        raise ProfileError(
            ProfileErrorCode.TOO_LARGE, expected=f"{MAX_PROFILE_BYTES // 1024} KiB"
        )
    if (text := decode_text(data)) is None:
        raise ProfileError(ProfileErrorCode.ENCODING)
    lines = text.translate(_CHARACTER_REPLACEMENTS).splitlines()
    for index, line in enumerate(lines):
        if line.startswith("```"):  # A Markdown fence, copied from a forum.
            lines[index] = ""
        content = line.lstrip(" \t")
        if "\t" in line.removesuffix(content) and content[:1] not in ("", "#"):
            raise ProfileError(ProfileErrorCode.TAB, index + 1)
    # A tab outside the indentation is unambiguous, but PyYAML rejects most.
    text = "\n".join(lines).replace("\t", " ")
    try:
        documents = [
            _convert_node(document, 0, {})
            for document in yaml.compose_all(text, _ProfileLoader)
        ]
    except RecursionError as error:
        raise ProfileError(ProfileErrorCode.TOO_COMPLEX) from error
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        # An open quote or bracket is detected far from its start.
        if "block" not in (error.context or "block"):
            mark = error.context_mark or mark
        line_number = mark.line + 1 if mark else 1
        raise ProfileError(
            ProfileErrorCode.SYNTAX, line_number, error.problem or ""
        ) from error
    except yaml.reader.ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        raise ProfileError(ProfileErrorCode.ENCODING, line_number) from error
    except (ValueError, OverflowError) as error:  # An escape beyond Unicode.
        raise ProfileError(ProfileErrorCode.SYNTAX, found=str(error)) from error
    # A trailing "---" starts an empty document, which is ignored.
    documents = [document for document in documents if document.content]
    if len(documents) > 1:
        raise ProfileError(ProfileErrorCode.SYNTAX, documents[1].line, "---")
    return documents[0] if documents else ProfileNode("", 1)


class _ProfileLoader(yaml.BaseLoader):  # type: ignore[misc]
    """A loader that lets a copied rule redefine its anchor, as YAML allows."""

    @override
    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        event = self.peek_event()
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(event.anchor, None)
        return super().compose_node(parent, index)


def _convert_node(
    node: yaml.Node, depth: int, cache: dict[yaml.Node, ProfileNode | None]
) -> ProfileNode:
    """Return `node` as a ProfileNode, or raise if it exceeds the depth or size limit.

    `cache` holds the converted nodes, and None for those in progress. An alias thus
    adds to the size without being expanded, and a cyclic alias is detected.
    """
    line = node.start_mark.line + 1
    if node in cache:
        if (cached := cache[node]) is None:
            raise ProfileError(ProfileErrorCode.SYNTAX, line, "*")
        return cached
    if depth > _MAX_DEPTH:
        raise ProfileError(ProfileErrorCode.TOO_COMPLEX, line)
    if isinstance(node, yaml.ScalarNode):
        return ProfileNode(node.value, line)
    cache[node] = None
    is_mapping = isinstance(node, yaml.MappingNode)
    children = [
        _convert_node(child, depth + 1, cache)
        for child in (chain.from_iterable(node.value) if is_mapping else node.value)
    ]
    if (size := 1 + sum(child.size for child in children)) > _MAX_NODES:
        raise ProfileError(ProfileErrorCode.TOO_COMPLEX, line)
    content = _build_mapping(children) if is_mapping else children
    result = cache[node] = ProfileNode(content, line, size)
    return result


def _build_mapping(nodes: list[ProfileNode]) -> dict[str, ProfileNode]:
    """Return the alternating keys and values in `nodes` as a dict. Keys ignore case."""
    entries: dict[str, ProfileNode] = {}
    for key, value in zip(nodes[::2], nodes[1::2], strict=True):
        if (name := key.text.lower()) in entries:
            raise ProfileError(ProfileErrorCode.DUPLICATE_KEY, key.line, name)
        # A block begins on the line after its key.
        entries[name] = ProfileNode(value.content, key.line, value.size)
    return entries


def create_bad_value_error(node: ProfileNode, expected: str) -> ProfileError:
    """Return the error for an invalid `node`. `expected` shows valid values."""
    return ProfileError(ProfileErrorCode.BAD_VALUE, node.line, node.text, expected)


def format_suggestions(keyword: str, known: Iterable[str]) -> str:
    """Return the `known` keywords similar to `keyword`, or else the first few."""
    suggestions = list(known)
    suggestions = (
        get_close_matches(keyword[:MAX_NAME_LENGTH], suggestions) or suggestions
    )
    return ", ".join(suggestions[:_MAX_SUGGESTIONS]) + ", …" * (
        len(suggestions) > _MAX_SUGGESTIONS
    )


def parse_keyword(node: ProfileNode) -> str:
    """Return `node` in snake case: `Reactive energy` gives `reactive_energy`."""
    return re.sub("[ -]+", "_", node.text.lower())


def create_choice_parser[T](choices: Mapping[str, T]) -> NodeParser[T]:
    """Return a parser that looks up a node's keyword in `choices`."""

    def parse_choice(node: ProfileNode) -> T:
        if (keyword := parse_keyword(node)) not in choices:
            raise create_bad_value_error(node, format_suggestions(keyword, choices))
        return choices[keyword]

    return parse_choice


parse_boolean = create_choice_parser(
    {"true": True, "false": False, "yes": True, "no": False}
)


def create_integer_parser(minimum: int, maximum: int) -> NodeParser[int]:
    """Return a parser for a decimal integer from `minimum` to `maximum`."""

    def parse_integer(node: ProfileNode) -> int:
        is_number = re.fullmatch("[0-9]{1,15}", node.text)
        if not is_number or not minimum <= int(node.text) <= maximum:
            raise create_bad_value_error(node, f"{minimum} … {maximum}")
        return int(node.text)

    return parse_integer


def parse_decimal(node: ProfileNode) -> Decimal:
    """Return the number in `node`. A decimal comma must be unambiguous."""
    text = node.text.lower().replace("\N{MINUS SIGN}", "-")
    if match := _NUMBER.fullmatch(text):
        sign, mantissa, exponent = match.groups("")
        values = parse_number(mantissa.removesuffix("."))
        # In YAML, a point is always the decimal separator. 1,000 is ambiguous.
        if "." in mantissa or len(values) == 1:
            return Decimal(f"{sign}{values[0]:f}{exponent}")
    raise create_bad_value_error(node, "0.001, 1.5, 1000")


def is_valid_factor(value: Decimal) -> bool:
    """Return whether the magnitude of `value` is between 1e-9 and 1e9."""
    return Decimal("1e-9") <= abs(value) <= Decimal("1e9")


def parse_offset(node: ProfileNode) -> Decimal:
    """Return the offset in `node`: below 1e12 in magnitude, with up to 9 decimals."""
    value = parse_decimal(node)
    if abs(value) >= 10**12 or value != round(value, 9):
        raise create_bad_value_error(node, "-777.77, 0, 1000")
    return value


def parse_factor(node: ProfileNode) -> Decimal:
    """Return the scaling factor in `node`, which may be negative."""
    if not is_valid_factor(value := parse_decimal(node)):
        raise create_bad_value_error(node, "0.000000001 … 1000000000")
    return value


def parse_positive_decimal(node: ProfileNode) -> Decimal:
    """Return the number in `node`, which must be greater than 0."""
    if (value := parse_decimal(node)) <= 0:
        raise create_bad_value_error(node, "> 0")
    return value


def parse_hex_bytes(node: ProfileNode) -> bytes:
    """Return the bytes in `node`, written as `FF 01`, `ff01`, `0x5` or `1Eh`."""
    tokens = re.sub(r"\b0x|h\b", "", node.text.lower()).split()
    if not tokens or not all(
        re.fullmatch("[0-9a-f]{1,480}", token) for token in tokens
    ):
        raise create_bad_value_error(node, "05, 1E, 84 40 05")
    return bytes.fromhex("".join("0" * (len(token) % 2) + token for token in tokens))


def parse_hex_number(node: ProfileNode) -> int:
    """Return the hex digits in `node` as a big-endian integer."""
    return int.from_bytes(parse_hex_bytes(node))


def parse_hex_byte(node: ProfileNode) -> int:
    """Return the hex number in `node`, which must be at most 0xFF."""
    if (value := parse_hex_number(node)) > 0xFF:
        raise create_bad_value_error(node, "00 … FF")
    return value


def is_valid_name(text: str) -> bool:
    """Return whether `text` is printable and has 1 to MAX_NAME_LENGTH characters."""
    # Some scripts and emoji need joiners.
    visible = re.sub("[\u200c\u200d]", "", text)
    return bool(visible) and len(text) <= MAX_NAME_LENGTH and visible.isprintable()


def parse_name(node: ProfileNode) -> str:
    """Return the display name in `node`, with its whitespace normalized."""
    if not is_valid_name(text := " ".join(node.text.split())):
        raise create_bad_value_error(node, f"A-Z, 0-9, … (1 … {MAX_NAME_LENGTH})")
    return text


def create_list_parser[T](parse_item: NodeParser[T]) -> NodeParser[tuple[T, ...]]:
    """Return a parser that applies `parse_item` to a single value or a list."""
    return lambda node: tuple(
        map(parse_item, node.items or [ProfileNode("", node.line)])
    )
