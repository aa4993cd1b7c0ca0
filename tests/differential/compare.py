"""Prints the differences: `python compare.py BASE_DIRECTORY NEW_DIRECTORY`."""

import json
from pathlib import Path
import sys

MAX_PRINTED_DIFFERENCES = 12
ABSENT = "<absent>"


def find_differences(base, new, path=""):
    """Yield a line for each leaf that differs. The order of keys is ignored."""
    if isinstance(base, list) and isinstance(new, list):
        base, new = dict(enumerate(base)), dict(enumerate(new))
    if isinstance(base, dict) and isinstance(new, dict):
        for key in base | new:
            values = base.get(key, ABSENT), new.get(key, ABSENT)
            yield from find_differences(*values, f"{path}/{key}")
    elif repr(base) != repr(new):
        yield f"{path}: {base!r:.200} -> {new!r:.200}"


def compare_histories(name, base, new):
    """Print the first checkpoint that differs, and return how many differ."""
    if len(base) != len(new):
        print(f"{name}: {len(base)} checkpoints -> {len(new)}")
        return max(len(base), len(new))
    differences = {
        index: lines
        for index, pair in enumerate(zip(base, new, strict=True))
        if (lines := list(find_differences(*pair)))
    }
    print(f"{name}: {len(differences)} of {len(base)} checkpoints differ")
    if differences:
        index = min(differences)
        lines, event = differences[index], base[index]["event"]
        print(f'  Checkpoint {index}, after "{event}", differs in {len(lines)} values:')
        for line in lines[:MAX_PRINTED_DIFFERENCES]:
            print(f"    {line}")
    return len(differences)


def compare_directories(*directories):
    """Return whether both directories have histories, and all of them are equal."""
    base, new = (
        {path.name: json.loads(path.read_text()) for path in directory.glob("*.json")}
        for directory in directories
    )
    counts = [
        compare_histories(name, base.get(name, []), new.get(name, []))
        for name in sorted(base | new)
    ]
    return bool(counts) and not any(counts)


if __name__ == "__main__":
    sys.exit(not compare_directories(*map(Path, sys.argv[1:])))
