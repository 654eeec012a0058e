"""How long does importing 10,000 PRISM commands take, beside Storm's parser and beside a tenth of the size?

python benchmarks/prism_import.py [COMMANDS]
"""

import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, in_turn, show

STORM = (sys.executable, "-c", "import sys, stormpy; stormpy.parse_prism_program(sys.argv[1], prism_compat=True)")


def ring(commands: int) -> str:
    lines = (
        f"  [a{k % 50}] s={k} & n<N -> {1 + k % 7}*lambda : (s'={(k + 1) % commands}) & (n'=n+1) + mu/2 : (n'=0);"
        for k in range(commands)
    )
    head = ["ctmc", "const N = 3; const double lambda = 0.01; const double mu = 2;", "module ring"]
    return "\n".join([*head, f"  s : [0..{commands}];", "  n : [0..N];", *lines, "endmodule", ""])


def main() -> None:
    commands = int(sys.argv[1]) if sys.argv[1:] else 10_000
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}.prism") for size in (commands // 10, commands)]
        for path in paths:
            path.write_text(ring(int(path.stem)), encoding="utf-8")
        ours = ((*RELIADSL, "import", path, "-o", path.with_suffix(".rel")) for path in paths)
        short, long, storm = in_turn(*ours, (*STORM, paths[1]), repeats=2)
    print(
        f"{commands:,} commands: {long.seconds:.1f} s, {long.megabytes:.0f} MB; Storm parses them in {storm.seconds:.1f} s"
    )
    show("ten times the commands", long.seconds / short.seconds, at_most=12)
    show("import over Storm's parsing alone", long.seconds / storm.seconds)


if __name__ == "__main__":
    main()
