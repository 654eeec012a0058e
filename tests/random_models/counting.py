"""Judge the rows. A numerical value misses if it is off by more than its error plus one ulp.

A simulated value has a 95% interval: it is "outside" beyond that, and a miss beyond 2.5 half-widths (5 sigma); so is a
share outside that is significantly above 5%. "Wide": the error is over 100 times the method's aim.
"""

import collections
import itertools
import math

AIM = {"markov": 1e-9, "calendar": 1e-9, "supplementary": 1e-6, "phase-type": 1e-4, "simulation": 1e-3}


def ratio(value, other, error):
    """The distance in stated errors, less one ulp."""
    if value == other or error == math.inf:
        return 0.0
    gap = abs(value - other) - 2.3e-16 * abs(other) - 1e-300
    return math.inf if math.isnan(gap) or gap > 0 == error else max(0.0, gap / error) if error else 0.0


def describe(row):
    said = f"{row['value']!r} ± {row['error']:.2g}" if "value" in row else row.get("why", row["outcome"])
    return f"{row['case']} {row['measure']} [{row['method']}] got {said}, true {row['truth']!r}" + (
        " (warned)" if row["warned"] else ""
    )


class Judged:
    """`faults` are the misses, crashes and disagreements; `notes` the wide, refused and slow values."""

    def __init__(self, rows, slow=math.inf):
        self.counts, self.worst = collections.defaultdict(collections.Counter), collections.Counter()
        self.faults, self.notes, self.pairs = [], [], 0
        self.models = len({row["case"] for row in rows})
        by_value = collections.defaultdict(list)
        for row in rows:
            self._count(row, slow)
            if row["outcome"] == "value":
                by_value[row["case"], row["measure"]].append(row)
        for group in by_value.values():
            for a, b in itertools.combinations(group, 2):
                self._compare(a, b)
        n, outside = self.counts["simulation"]["checked"], self.counts["simulation"]["outside"]
        if outside > 0.05 * n + 4 * math.sqrt(0.0475 * n) + 1:
            self.faults.append(f"COVERAGE {outside} of {n} simulated values lie outside their 95% interval")

    def _count(self, row, slow):
        method, truth = row["method"], row["truth"]
        count, notes = self.counts[method], []
        count["tried"] += 1
        if row["outcome"] != "value":
            notes.append(row["outcome"])
        elif truth is not None:
            off = ratio(row["value"], truth, row["error"])
            count.update(checked=1, outside=off > 1)
            self.worst[method] = max(self.worst[method], off)
            if off > _allowance(row):
                count["miss"] += 1
                self.faults.append(f"MISS x{off:.3g} {describe(row)}")
            if abs(truth) > 1e-250 and row["error"] > 100 * AIM[method] * abs(truth):
                notes.append("wide")
        if row["cpu"] > slow and row["outcome"] != "gave up":
            notes.append("slow")
        count.update(notes)
        self.faults += [f"CRASH {describe(row)}"] * ("crash" in notes)
        self.notes += [f"{note} ({row['cpu']} s) {describe(row)}" for note in notes if note != "crash"]

    def _compare(self, a, b):
        if a["method"] != b["method"]:
            self.pairs += 1
            if ratio(a["value"], b["value"], sum(row["error"] * _allowance(row) for row in (a, b))) > 1:
                self.faults.append(f"DISAGREE {describe(a)} | [{b['method']}] {b['value']!r} ± {b['error']:.2g}")

    def table(self):
        columns = ["tried", "checked", "outside", "miss", "wide", "refused", "crash", "slow", "gave up"]
        yield f"{'method':14}" + "".join(f"{c:>9}" for c in columns) + "  worst distance/error"
        for method, count in sorted(self.counts.items()):
            yield f"{method:14}" + "".join(f"{count[c]:9}" for c in columns) + f"  {self.worst[method]:.3g}"
        yield f"{self.models} models; {self.pairs} comparisons between methods; 'auto' holds what gave no value"


def _allowance(row):
    return 2.5 if row["method"] == "simulation" else 1
