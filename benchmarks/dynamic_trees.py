"""The MTTF of five dynamic fault trees, imported and solved, against Storm. Whole processes.

python benchmarks/dynamic_trees.py FOLDER [TREE ...]

FOLDER holds the Galileo files of the Quantitative Verification Benchmark Set, at any depth. Storm has its symmetry
reduction and don't-care propagation on.
"""

import json
import math
import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, in_turn, show

TREES = ("hecs.false-5-1", "hecs.false-4-2", "sf.4-6", "sf.5-2", "mcs.3-2-2-false")
STORM = """
import sys, stormpy, stormpy.dft as dft
environment = dft.DftEnvironment()
environment.model_builder_environment.use_symmetry_reduction = True
environment.analysis_environment.use_modularisation = False  # It has none for an MTTF.
tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(sys.argv[1]))
print(*dft.analyze_dft(tree, stormpy.parse_properties('Tmin=? [F "failed"]'), environment=environment))
"""


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    ours = theirs = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or TREES:
            tree, model = next(Path(sys.argv[1]).rglob(f"{name}.dft")), Path(folder, "tree.rel")
            solve = (*RELIADSL, "solve", model, "--only", "MTTF", "--format", "json")
            reading, solving = in_turn((*RELIADSL, "import", tree, "-o", model), solve, repeats=2)
            (storm,) = in_turn((sys.executable, "-c", STORM, tree), repeats=1)
            value = json.loads(solving.output)["runs"][0]["measures"]["MTTF"]["value"]
            assert math.isclose(value, float(storm.output.split()[-1]), rel_tol=1e-5), (value, storm.output)
            print(f"{name}: {reading.seconds:.2f} + {solving.seconds:.2f} s, Storm {storm.seconds:.2f} s", flush=True)
            ours, theirs = ours + reading.seconds + solving.seconds, theirs + storm.seconds
    show("Storm over reliadsl, in sum", theirs / ours, at_least=5)


if __name__ == "__main__":
    main()
