"""Does a crew's queue cost the simulator more as the parts grow in number, and are identical machines still cheap?

python benchmarks/crews.py
"""

import tempfile
from pathlib import Path

from harness import RELIADSL, ROOT, in_turn, show

PLANT = """
clock dusk every 24 first 10
clock dawn every 24
state Day, Night
Day -> Night on dusk
Night -> Day on dawn
crew fitters = if Day then 3 else 1
component part[{parts}] {{
  state Up, Down
  Up -> Down rate (1 + index / {parts}) * 0.08 / {parts}
  Down -> Up after lognormal(mean=8, sd=3) needs fitters priority index % 3
}}
measure queueing = average(waiting(fitters) > 0, 8760)
"""
MACHINES = """
crew fitter = 1
component machine[200] {
  state Up, Down
  Up -> Down rate 0.0005
  Down -> Up after gamma(shape=2.5, mean=6) needs fitter
}
measure idle = prob(busy(fitter) == 0)
"""


def main() -> None:
    solve, simulate = (*RELIADSL, "solve"), ("--method", "simulation", "--seed", "1", "--tolerance", "0.01")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.rel") for name in ("few", "many", "machines")]
        for path, text in zip(paths, (PLANT.format(parts=40), PLANT.format(parts=200), MACHINES), strict=True):
            path.write_text(text, encoding="utf-8")
        few, many = in_turn(*((*solve, path, *simulate) for path in paths[:2]), repeats=2)
        small, machines = in_turn((*solve, ROOT / "models" / "two_of_three.rel"), (*solve, paths[2]))
    print(f"simulated with shifts and priorities: 40 parts {few.seconds:.1f} s, 200 parts {many.seconds:.1f} s")
    show("200 parts over 40, at the same load", many.seconds / few.seconds, at_most=3)
    show("200 identical machines and a general repair, in small solves", machines.seconds / small.seconds, at_most=5)


if __name__ == "__main__":
    main()
