"""Check the state counts and reference values of the Quantitative Verification Benchmark Set's CTMCs.

    python benchmarks/qvbs.py FOLDER [--most-states N] [--only TEXT]

FOLDER holds the PRISM files and references.json: a list of instances, each with its "model", "properties",
"constants", "states" and "references". A reference is a number, or the two ends of an interval.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from harness import RELIADSL, run

TOLERANCE = 1e-9
COUNT = "import sys, reliadsl; print(reliadsl.load(sys.argv[1]).compile().generator.shape[0])"


def faults(instance, folder, scratch):
    model = scratch / "model.rel"
    settings = [f"--set={name}={value}" for name, value in instance["constants"].items()]
    run([*RELIADSL, "import", folder / instance["model"], folder / instance["properties"], *settings, "-o", model])
    asked = [f"--only={name}" for name in instance["references"]] or ["--measure=one = 1"]
    (result,) = json.loads(run([*RELIADSL, "solve", model, *asked, "--format=json"]).output)["runs"]
    # A run that needed only the likely states does not know how many there are.
    states = result["states"] or int(run([sys.executable, "-c", COUNT, model]).output)
    if states != instance["states"]:
        yield f"{states:,} states"
    for name, reference in instance["references"].items():
        low, high = reference if isinstance(reference, list) else (reference, reference)
        value, error = (result["measures"][name][key] for key in ("value", "error"))
        if not low - error <= value <= high + error or error > TOLERANCE * abs(value):
            yield f"{name} is {value!r} ± {error:.1e}, not {reference}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--most-states", type=float, default=3e6)
    parser.add_argument("--only", default="", help="the models whose name contains this")
    options = parser.parse_args()
    instances = [
        instance
        for instance in json.loads((options.folder / "references.json").read_text(encoding="utf-8"))
        if 0 < (instance["states"] or 0) <= options.most_states and options.only in instance["model"]
    ]
    failed = 0
    with tempfile.TemporaryDirectory() as scratch:
        for instance in instances:
            found = list(faults(instance, options.folder, Path(scratch)))
            failed += bool(found)
            verdict = "; ".join(found) or "ok"
            print(f"{instance['model']} {instance['constants']}, {instance['states']:,} states: {verdict}", flush=True)
    values = sum(len(instance["references"]) for instance in instances)
    print(f"{len(instances) - failed} of {len(instances)} instances agree, with {values} reference values among them")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
