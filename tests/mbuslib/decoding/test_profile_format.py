"""The format of a profile: as people save it, and as they get it wrong."""

from decimal import Decimal
import json
from pathlib import Path
import random
import re

import pytest

from custom_components import mbus
from custom_components.mbus.mbuslib import ProfileFile, ProfileRegistry
from custom_components.mbus.mbuslib.decoding.profile_document import (
    ProfileError,
    ProfileErrorCode,
)
from custom_components.mbus.mbuslib.decoding.profile_parser import parse_profile
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from tests.telegrams import (
    ELECTRICITY,
    build_telegram,
    format_readings,
    generate_random_frames,
)
from tools.package.sources import ManifestOverrides, collect_files

INTEGRATION_DIRECTORY = Path(mbus.__file__).parent
ACME_PROFILE = """\
maker: ACM
version: 1E
model: 7E3 Zähler
rules:
  - when: {codes: 05}
    then:
      quantity: voltage
      factor: 0.1
"""
YAML_ALIAS_BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefghij", "bcdefghijk", strict=True)
)


def interpret_with_profile(profile, records, **header):
    data = profile.encode() if isinstance(profile, str) else profile
    sent = build_telegram(records, "ACM", ELECTRICITY, **header)
    return ProfileRegistry([ProfileFile.parse(data)]).interpret([sent])


def build_profile_yaml(when, then):
    return f"maker: ACM\nrules:\n- when: {{{when}}}\n  then: {{{then}}}\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            ACME_PROFILE.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
        ),
        *(ACME_PROFILE.encode(e) for e in ("utf-32", "cp1252")),
        ACME_PROFILE.replace("\n", "\r\n"),
        ACME_PROFILE.replace("\n", "\r"),
        ACME_PROFILE.replace("  ", "\N{NO-BREAK SPACE}" * 2),
        ACME_PROFILE.replace(": ", ":\t"),
        ACME_PROFILE.replace("0.1", "0,1")
        .replace("voltage", "Voltage")
        .replace("ACM", "acm"),
        ACME_PROFILE.replace("0.1", "1e-1").replace("05", "0x5").replace("1E", "'1eh'"),
        ACME_PROFILE.replace("05", "FF 05").replace("rules", "Rules"),
        f"---\n{ACME_PROFILE}---\n",
        f"```yaml\n{ACME_PROFILE}```",
    ],
)
def test_profile_encodings_and_formats(data):
    readout = interpret_with_profile(data, "02 FF 05 00 09", version=0x1E)
    assert format_readings(readout) == {"voltage": "230.4 V"}
    assert readout.model.name == "7E3 Zähler"


@pytest.mark.parametrize(
    ("data", "error_code", "line"),
    [
        ("", ProfileErrorCode.MISSING_KEY, 1),
        ("just words", ProfileErrorCode.NOT_A_MAPPING, 1),
        (ACME_PROFILE + "#" * 70000, ProfileErrorCode.TOO_LARGE, 1),
        (YAML_ALIAS_BOMB, ProfileErrorCode.TOO_COMPLEX, 5),
        ("a: " + "[" * 30000, ProfileErrorCode.TOO_COMPLEX, 1),
        ("a: &a [*a]", ProfileErrorCode.SYNTAX, 1),
        (ACME_PROFILE + "\x01", ProfileErrorCode.ENCODING, 9),
        (b"maker: ACM\n\x81\x8d", ProfileErrorCode.ENCODING, 1),
        (ACME_PROFILE.replace("    then", "\tthen"), ProfileErrorCode.TAB, 6),
        (ACME_PROFILE.replace("05}", "05"), ProfileErrorCode.SYNTAX, 5),
        (ACME_PROFILE.replace("    then", "   then"), ProfileErrorCode.SYNTAX, 6),
        (ACME_PROFILE + "---\n" + ACME_PROFILE, ProfileErrorCode.SYNTAX, 10),
        ('a: "\\UFFFFFFFF"', ProfileErrorCode.SYNTAX, 1),
        (ACME_PROFILE.replace("factor", "facter"), ProfileErrorCode.UNKNOWN_KEY, 8),
        (ACME_PROFILE + "model: B", ProfileErrorCode.DUPLICATE_KEY, 9),
        (ACME_PROFILE.replace("ACM", "Acme Ltd"), ProfileErrorCode.BAD_VALUE, 1),
        (ACME_PROFILE.replace("1E", "7E3"), ProfileErrorCode.BAD_VALUE, 2),
        (ACME_PROFILE.replace("7E3 Zähler", "[A]"), ProfileErrorCode.NOT_A_VALUE, 3),
        (ACME_PROFILE.replace("7E3 Zähler", "x" * 81), ProfileErrorCode.BAD_VALUE, 3),
        (ACME_PROFILE.replace("05", "5G"), ProfileErrorCode.BAD_VALUE, 5),
        (ACME_PROFILE.replace("voltage", "volts"), ProfileErrorCode.BAD_VALUE, 7),
        *(
            (ACME_PROFILE.replace("0.1", x), ProfileErrorCode.BAD_VALUE, 8)
            for x in ("0", "1,000", "nan", "1e99")
        ),
        (ACME_PROFILE.replace("0.1", "[1, 2]"), ProfileErrorCode.UNPAIRED_LIST, 8),
        (ACME_PROFILE + "      unit: kWh", ProfileErrorCode.BAD_VALUE, 9),
        (build_profile_yaml("", "name: A"), ProfileErrorCode.MISSING_KEY, 3),
        (build_profile_yaml("tariff: 1", ""), ProfileErrorCode.MISSING_KEY, 4),
        (build_profile_yaml("tariff: 1", "unit: W"), ProfileErrorCode.MISSING_KEY, 4),
        (build_profile_yaml("tariff: -1", "name: A"), ProfileErrorCode.BAD_VALUE, 3),
        (
            build_profile_yaml("tariff: 1", "faults: {3-1: A}"),
            ProfileErrorCode.BAD_VALUE,
            4,
        ),
        (
            build_profile_yaml("tariff: 1", "fault_digits: {11: A}"),
            ProfileErrorCode.BAD_VALUE,
            4,
        ),
        *(
            (f"{ACME_PROFILE}status_codes: {codes}", ProfileErrorCode.BAD_VALUE, 9)
            for codes in ("{F0: {03: A}}", "{F0: {00: A}}", "{100: {10: A}}")
        ),
        (ACME_PROFILE + "max_power: 0", ProfileErrorCode.BAD_VALUE, 9),
        # A poll must never write to a meter.
        (ACME_PROFILE + "requests: 50 01", ProfileErrorCode.BAD_VALUE, 9),
        *(
            (f"{ACME_PROFILE}pages: [B1, {command}]", ProfileErrorCode.WRITES, 9)
            for command in (
                *("50 01", "0x50 0x2", "BD", "52 FF", "51 01 7A 05", "51 02 6C date"),
                *("51 01 FF 08 01 04 06 00 00 00 00", "51 01 FF 13 02"),
            )
        ),
        (
            ACME_PROFILE + "months: {command: 50 40, back: 50 02}",
            ProfileErrorCode.WRITES,
            9,
        ),
        (ACME_PROFILE + "months: {command: 50 40}", ProfileErrorCode.MISSING_KEY, 9),
        (
            ACME_PROFILE + "months: {command: date 50, back: SND_NKE}",
            ProfileErrorCode.BAD_VALUE,
            9,
        ),
        (ACME_PROFILE + "pages: SND_NKE", ProfileErrorCode.BAD_VALUE, 9),
        (ACME_PROFILE + "pages: 51" + " 2F" * 300, ProfileErrorCode.BAD_VALUE, 9),
        ("maker: ACM\nlater_versions: {tariff: 1}", ProfileErrorCode.MISSING_KEY, 1),
    ],
    ids=lambda item: str(item)[-12:],
)
def test_invalid_profiles_are_rejected(data, error_code, line):
    with pytest.raises(ProfileError) as error:
        parse_profile(data.encode() if isinstance(data, str) else data)
    assert (error.value.code, error.value.line) == (error_code, line)


@pytest.mark.parametrize(
    ("when", "then", "record", "expected"),
    [
        (
            "codes: 7E3",
            "ignore: yes",
            "01 FF 87 E3 00 01",
            {"manufacturer_specific_076300": "1"},
        ),
        (
            "codes: 617F01",
            "quantity: power, unit: kW",
            "01 FF E1 FF 01 02",
            {"power": "2000 W"},
        ),
        (
            "codes: 01",
            "quantity: volume, unit: l",
            "01 FF 01 02",
            {"volume": "0.002 m³"},
        ),
        ("subunit: 1", "channel: 1", "81 40 06 02", {"energy_channel_1": "2 kWh"}),
        ("quantity: power", "factor: -125", "01 2B 03", {"power": "-375 W"}),
        ("quantity: power", "format: unsigned", "01 2B FE", {"power": "254 W"}),
        ("quantity: power", "missing: [1, 30]", "01 2C 03", {"power": None}),
        ("header: 01 2B", "ignore: true", "01 2B 03", {}),
    ],
)
def test_rule_actions(when, then, record, expected):
    assert (
        format_readings(interpret_with_profile(build_profile_yaml(when, then), record))
        == expected
    )


def test_limits_and_commands():
    profile = """
        maker: ACM
        max_power: 45
        wraps_at: 100
        baud_rates: [2400, 9600]
        tariff_commands: {2: 51 01 FF 13 02}
        partial_counters: {1: partial_energy}
        status: {2: none, 5: Lid is open}
    """
    readout = interpret_with_profile(profile, "01 06 01", status=0x24)
    assert (readout.main.max_rate, readout.main.capacities[0]) == (45, Decimal(100))
    model = readout.model
    assert (model.baud_rates, model.partial_counters) == (
        (2400, 9600),
        {1: "partial_energy"},
    )
    assert bytes(model.tariff_commands[2].to_frame(1))[4:-2] == bytes.fromhex(
        "73 01 51 01 FF 13 02"
    )
    assert readout.faults == ("Lid is open",)


def test_every_error_code_is_translated():
    texts = json.loads((INTEGRATION_DIRECTORY / "translations/en.json").read_text())
    assert set(texts["selector"]["flaw"]["options"]) == set(ProfileErrorCode)


def test_documentation_example():
    page = (INTEGRATION_DIRECTORY.parents[1] / "docs/adding-a-meter.md").read_text()
    examples = re.findall(r"```yml\n(.*?)```", page, re.S)
    assert all(parse_profile(example.encode()) for example in examples)
    records = "04 05 39300000  84 40 05 D7110000  02 AB FF 01 E600  02 FF 52 F401"
    assert format_readings(interpret_with_profile(examples[0], records)) == {
        "energy_import": "1234.5 kWh",
        "energy_export": "456.7 kWh",
        "power_l1": "230 W",
        "frequency": "50 Hz",
    }


def test_mutated_profile_is_rejected_or_interprets_any_telegram():
    rng, accepted_count = random.Random(0), 0
    files = [
        path.read_text()
        for path in sorted(INTEGRATION_DIRECTORY.glob("mbuslib/profiles/*.yaml"))
    ]
    tokens = sorted(
        {token for text in files for token in re.findall(r"[\w.-]+|\S", text)}
    )
    responses = [decode_telegram(frame) for frame in generate_random_frames(1, 5)]
    for _ in range(200):
        text = re.sub("(?m)^ *(medium|version|needs):.*", "", rng.choice(files))
        text = re.sub("(?m)^maker:.*", "maker: any", text)
        token = rng.choice(list(re.finditer(r"[\w.-]+", text)))
        try:
            profile = ProfileFile.parse(
                (
                    text[: token.start()] + rng.choice(tokens) + text[token.end() :]
                ).encode()
            )
        except ProfileError:
            continue
        accepted_count += 1
        for response in responses:
            assert len(
                ProfileRegistry([profile]).interpret([response]).record_keys
            ) == len(response.records)
    assert accepted_count > 10


def test_builtin_profiles_are_packaged():
    names = {
        f"mbuslib/profiles/{p.name}"
        for p in INTEGRATION_DIRECTORY.glob("mbuslib/profiles/*.yaml")
    }
    assert (
        {"mbuslib/profiles/_standard.yaml"}
        <= names
        <= collect_files(ManifestOverrides()).keys()
    )
