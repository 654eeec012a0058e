"""Whole `reliadsl solve` processes: each measure of the models with overlapping clocks against a small Markov model."""

import re

from harness import RELIADSL, ROOT, in_turn, show

_MEASURE = re.compile(r"^measure (\w+) = (.*)", re.MULTILINE)


def main() -> None:
    asked = [
        (path, name, " for " in text)
        for path in sorted((ROOT / "tests" / "acceptance" / "overlap").glob("*.rel"))
        for name, text in _MEASURE.findall(path.read_text(encoding="utf-8"))
    ]
    small, *costs = in_turn(
        [*RELIADSL, "solve", ROOT / "models" / "two_of_three.rel"],
        *([*RELIADSL, "solve", path, "--only", name] for path, name, _ in asked),
        repeats=3,
    )
    print(f"small model: {small.seconds:.3f} s")
    for (path, name, is_curve), cost in zip(asked, costs, strict=True):
        show(f"{path.stem} {name} over the small model", cost.seconds / small.seconds, at_most=15 if is_curve else 3)


if __name__ == "__main__":
    main()
