"""What does a whole SIL study cost, and does a parts list take time in proportion to its rows?

python benchmarks/plants.py
"""

import tempfile
from pathlib import Path

from harness import RELIADSL, ROOT, in_turn, show

MODEL = """
use plant
time unit hours
table parts = "{rows}.csv"
component part[parts] = Repairable(row.MTBF, row.repair_time)
up when count(part.down and row.group == "spared") <= 2 and not any(part.down and row.group == "line")
measure U = unavailability()
measure f = failure_frequency()
"""


def parts_list(folder: Path, rows: int) -> Path:
    """No two rows are alike."""
    lines = [f"T-{k},{'line' if k % 3 else 'spared'},{5 + k / 50},{4 + k % 41}" for k in range(rows)]
    (folder / f"{rows}.csv").write_text("\n".join(["Tag,Group,MTBF (years),Repair time (h)", *lines]), encoding="utf-8")
    (path := folder / f"{rows}.rel").write_text(MODEL.format(rows=rows), encoding="utf-8")
    return path


def main() -> None:
    solve = (*RELIADSL, "solve")
    small, study = in_turn(*((*solve, ROOT / "models" / f"{name}.rel") for name in ("two_of_three", "sil_study")))
    print(f"a small model: {small.seconds:.2f} s; the SIL study: {study.seconds:.2f} s")
    show("the SIL study, in small solves", study.seconds / small.seconds, at_most=10)
    with tempfile.TemporaryDirectory() as folder:
        short, long = in_turn(*((*solve, parts_list(Path(folder), rows)) for rows in (100, 1000)), repeats=2)
    print(f"parts lists: {short.seconds:.1f} s and {long.seconds:.1f} s, {long.megabytes:.0f} MB")
    show("1,000 rows over 100", long.seconds / short.seconds, at_most=15)


if __name__ == "__main__":
    main()
