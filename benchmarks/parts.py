"""What do systems of independent parts cost, and does the time grow in proportion to their number?

python benchmarks/parts.py
"""

import tempfile
from pathlib import Path

from harness import RELIADSL, ROOT, in_turn, show

MODELS = ROOT / "tests" / "acceptance" / "apart"
PAIRS = """
param n = 100
component part[n] {
  state Up, Down
  Up -> Down rate 1e-6 * (1 + index / 10)
  Down -> Up rate 1 / (4 + index % 7)
}
down when any(part[2 * k - 1].Down and part[2 * k].Down for k in 1..n / 2)
measure U = unavailability()
measure f = failure_frequency()
measure PFDavg = average(down, 1000)
measure MTTF = mttf()
"""


def main() -> None:
    solve, names = (*RELIADSL, "solve"), ("trip_function", "generation")
    paths = ROOT / "models" / "two_of_three.rel", *(MODELS / f"{name}.rel" for name in names)
    small, *costs = in_turn(*((*solve, path) for path in paths))
    print(f"a small model: {small.seconds:.2f} s")
    for name, cost in zip(names, costs, strict=True):
        show(f"{name}, in small solves", cost.seconds / small.seconds, at_most=10)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "pairs.rel")).write_text(PAIRS, encoding="utf-8")
        few, many = in_turn(*((*solve, path, "--set", f"n={n}") for n in (100, 1000)), repeats=2)
    print(f"different parts in pairs: {few.seconds:.1f} s and {many.seconds:.1f} s, {many.megabytes:.0f} MB")
    show("1,000 parts over 100", many.seconds / few.seconds, at_most=15)


if __name__ == "__main__":
    main()
