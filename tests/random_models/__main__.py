"""Does the true value lie within the stated error? Random models with answers from mpmath. In the folder `tests`:

    python -m random_models                                    every family, seeds 0 to 9, method auto
    python -m random_models --families timed,counter --seeds 100:200
    python -m random_models --methods auto,phase-type,simulation      also compares the methods with one another
    python -m random_models --show timed:17                    print one model, with the true values as comments
    python -m random_models --log a.jsonl; python -m random_models --summarise a.jsonl b.jsonl

The exit status is 1 after a miss, a crash, or two methods that disagree.
"""

import argparse
import itertools
import json
import math
import sys
import time
from pathlib import Path

from random_models.cases import FAMILIES, build
from random_models.counting import Judged
from random_models.running import Effort, rows_of


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--families", default=",".join(FAMILIES), help="default: %(default)s")
    parser.add_argument("--seeds", default="0:10", help="FROM:TO")
    parser.add_argument("--methods", default="auto")
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--max-time", type=float, default=2, help="seconds for one simulation")
    parser.add_argument("--slow", type=float, default=3, help="CPU seconds above which a value is slow")
    parser.add_argument("--give-up", type=float, default=60, help="CPU seconds after which a value is dropped")
    parser.add_argument("--budget", type=float, default=math.inf, help="wall seconds after which no value is started")
    parser.add_argument("--log", type=Path, help="append one JSON line for each value")
    parser.add_argument("--summarise", type=Path, nargs="+", help="count such logs and run nothing")
    parser.add_argument("--show", metavar="FAMILY:SEED")
    parser.add_argument("--verbose", action="store_true", help="also list the wide, refused and slow values")
    options = parser.parse_args()
    if options.show:
        name, seed = options.show.split(":")
        text, truths = build(name, int(seed))
        print(text + "".join(f"measure m{i} = {m}  # true: {x!r}\n" for i, (m, x) in enumerate(truths.items())), end="")
        return 0
    rows = [json.loads(line) for path in options.summarise or () for line in path.read_text().splitlines()]
    seeds, deadline = range(*map(int, options.seeds.split(":"))), time.monotonic() + options.budget
    effort = Effort(options.tolerance, options.max_time, options.give_up)
    cases = () if options.summarise else itertools.product(seeds, options.families.split(","))
    for row in (row for seed, name in cases for row in rows_of(name, seed, options.methods.split(","), effort)):
        rows.append(row)
        if options.log:
            with options.log.open("a") as log:
                print(json.dumps(row), file=log)
        if time.monotonic() > deadline:
            break
    judged = Judged(rows, options.slow)
    print(*judged.notes * options.verbose, *judged.faults, *judged.table(), sep="\n")
    return 1 if judged.faults else 0


if __name__ == "__main__":
    sys.exit(main())
