"""The demo's search for the neighbours' meter IDs."""

import gzip

import pytest

from tools.demo.privacy import check_files


def write_instance(directory, extra=b""):
    (directory / ".storage").mkdir()
    (directory / "home.db").write_bytes(b"SIM-54120871-07")
    (directory / ".storage/snapshot.gz").write_bytes(gzip.compress(b"54120871" + extra))


@pytest.mark.parametrize(
    "content", [b"7731000a", b"\x0a\x00\x31\x77", b"0A003177", b"0a 00 31 77"]
)
def test_neighbour_is_found_in_plain_and_compressed_files(tmp_path, content):
    write_instance(tmp_path, content)
    (tmp_path / "output.log").write_bytes(b"x" + content + b"x")
    failures = check_files(tmp_path, ["7731000A"], "54120871")
    assert [line.split()[0] for line in failures] == [
        ".storage/snapshot.gz",
        "output.log",
    ]


def test_control_fails_if_the_added_meter_is_not_found(tmp_path):
    write_instance(tmp_path)
    assert not list(check_files(tmp_path, ["77310001"], "54120871"))
    assert len(list(check_files(tmp_path, ["77310001"], "54120964"))) == 2
