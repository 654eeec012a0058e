"""Does a model ten times as long cost at most 20 times the time, and 12 times the memory?

python benchmarks/long_models.py [KIND]...
"""

import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, in_turn, show


def measures(size: int) -> list[str]:
    unit = ["state up, down", "up -> down rate 0.01", "down -> up rate 1"]
    return [*unit, *(f"measure m{i} = availability({i + 1})" for i in range(size))]


def branches(size: int) -> list[str]:
    rate = "".join(f"if n == {i} then {i + 1} else " for i in range(size))
    return [f"var n: 0..{size}", f"rate {rate}1 when n < {size} do n += 1", f"measure m = time_to(n == {size})"]


def components_under_one_guard(size: int) -> list[str]:
    parts = [f"component c{i} {{\n state A, B\n A -> B rate 1e-3 when ok\n B -> A rate 1\n}}" for i in range(size)]
    return [*parts, "let ok = " + " and ".join(f"c{i}.A" for i in range(size)), "measure m = prob(ok)"]


def states_with_a_delay_each(size: int) -> list[str]:
    lines = [f"S{i} -> S{(i + 1) % size} after weibull(shape=2, mean=3)" for i in range(size)]
    return ["state " + ", ".join(f"S{i}" for i in range(size)), *lines, "measure m = prob(S0)"]


SMALLER = {measures: 2000, branches: 500, components_under_one_guard: 200, states_with_a_delay_each: 1000}


def main(kinds: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for model, size in SMALLER.items():
            if kinds and model.__name__ not in kinds:
                continue
            paths = [Path(folder, f"{count}.rel") for count in (size, 10 * size)]
            for path in paths:
                path.write_text("\n".join(model(int(path.stem))), encoding="utf-8")
            short, long = in_turn(*((*RELIADSL, "solve", path) for path in paths), repeats=1)
            costs = " and ".join(f"{cost.seconds:.1f} s, {cost.megabytes:,.0f} MB" for cost in (short, long))
            print(f"{size:,} and {10 * size:,} {model.__name__.replace('_', ' ')}: {costs}")
            show("  time", long.seconds / short.seconds, at_most=20)
            show("  memory", long.megabytes / short.megabytes, at_most=12)


if __name__ == "__main__":
    main(sys.argv[1:])
