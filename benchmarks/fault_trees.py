"""Large fault trees against SCRAM, whole process. Needs `scram`, and a folder with the Aralia trees in Open-PSA form.

python benchmarks/fault_trees.py FOLDER
"""

import gzip
import json
import re
import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, in_turn, run, show

RACED = ["cea9601", "edf9203", "edf9204", *(f"edfpa14{letter}" for letter in "bopqr")]
LARGEST = "das9701"


def prepared(source: Path, name: str, folder: Path) -> tuple[Path, Path]:
    """The tree, which may be gzipped, as plain XML and as a model."""
    (found,) = source.glob(f"{name}.xml*")
    tree, model = folder / f"{name}.xml", folder / f"{name}.rel"
    tree.write_bytes(gzip.decompress(found.read_bytes()) if found.suffix == ".gz" else found.read_bytes())
    run((*RELIADSL, "import", tree, "-o", model))
    return tree, model


def main(source: Path) -> None:
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in RACED:
            tree, model = prepared(source, name, Path(folder))
            solve = (*RELIADSL, "solve", model, "--format", "json")
            ours, scram = in_turn(solve, ("scram", "--bdd", "--probability", "1", "-l", "1", tree), repeats=2)
            value = json.loads(ours.output)["runs"][0]["measures"]["probability"]["value"]
            theirs = float(re.findall(r'probability="([^"]+)"', scram.output)[0])
            assert abs(value - theirs) < 1e-5 * theirs, (name, value, theirs)
            seconds[name] = ours.seconds, scram.seconds
            print(f"{name}: {ours.seconds:.2f} s and {ours.megabytes:.0f} MB; SCRAM {scram.seconds:.2f} s", flush=True)
        largest = run((*RELIADSL, "solve", prepared(source, LARGEST, Path(folder))[1]))
    ours_in_sum, scram_in_sum = map(sum, zip(*seconds.values(), strict=True))
    show("time in sum, over SCRAM's", ours_in_sum / scram_in_sum, at_most=2)
    show("time on cea9601, over SCRAM's", seconds["cea9601"][0] / seconds["cea9601"][1], at_most=1)
    print(f"{LARGEST}: {largest.seconds:.1f} s")
    show(f"{LARGEST}, in GB", largest.megabytes / 1000, at_most=4)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
