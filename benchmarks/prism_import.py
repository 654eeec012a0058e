"""How long does importing 10,000 PRISM commands take, beside a tenth of them and beside an earlier release?

python benchmarks/prism_import.py [--commands N] [--against FOLDER]

FOLDER is a checkout of release 2005d2e, which is to be three times slower.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, in_turn, show

IN_FOLDER = "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module('reliadsl', run_name='__main__')"


def ring(commands: int) -> str:
    lines = (
        f"  [a{k % 50}] s={k} & n<N -> {1 + k % 7}*lambda : (s'={(k + 1) % commands}) & (n'=n+1) + mu/2 : (n'=0);"
        for k in range(commands)
    )
    head = ["ctmc", "const N = 3; const double lambda = 0.01; const double mu = 2;", "module ring"]
    return "\n".join([*head, f"  s : [0..{commands}];", "  n : [0..N];", *lines, "endmodule", ""])


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--commands", type=int, default=10_000)
    parser.add_argument("--against")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}.prism") for size in (args.commands // 10, args.commands)]
        for path in paths:
            path.write_text(ring(int(path.stem)), encoding="utf-8")
        commands = [(*RELIADSL, "import", path) for path in paths]
        commands += [(sys.executable, "-c", IN_FOLDER, args.against, "import", paths[1])] * bool(args.against)
        short, long, *earlier = in_turn(*commands, repeats=2)
    print(f"{args.commands:,} commands: {long.seconds:.1f} s, {long.megabytes:.0f} MB")
    show("ten times the commands", long.seconds / short.seconds, at_most=12)
    for cost in earlier:
        show("the earlier release over this one", cost.seconds / long.seconds, at_least=3)


if __name__ == "__main__":
    main()
