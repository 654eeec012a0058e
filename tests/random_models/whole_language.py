"""Seeded random models that use the whole language, and a check of the numerical engines against simulation.

    python -m random_models.whole_language FIRST_SEED COUNT [FAMILY ...]

in the folder `tests` prints each disagreement or crash, with the model cut down to the lines that matter.
"""

import random
import sys
import warnings
import zlib
from collections import Counter

import numpy as np

import reliadsl

FAMILIES = ("markov", "calendar", "timed", "one clock", "clocks")
"""Rates and exponential clocks; with calendars; with `time` in rates; with one general clock; with several."""

_RATES = ("0.3", "0.5", "1", "1.5", "2")
_DELAYS = ("0.5", "1", "1", "1.5", "0.3")
_LAWS = (
    "erlang(k=2, mean=1)",
    "erlang(k=3, rate=2)",
    "hyperexponential(probs=[0.3, 0.7], rates=[0.5, 3])",
    "phase_type(initial=[1, 0], generator=[[-3, 2], [0.5, -2]])",
    "gamma(shape=2.5, mean=1)",
    "gamma(shape=0.7, mean=1)",
    "weibull(shape=2, mean=0.8)",
    "lognormal(mean=1, sd=0.7)",
    "gompertz(shape=0.5, rate=1)",
    "uniform(0.2, 1.4)",
    "empirical([0.5, 1, 1, 2])",
    "hazard(x => 0.5 + x)",
    "survival(x => 1 / (1 + x)^5)",
)
_TIMED_RATES = ("0.5 * time", "(if time < 1 then 0.2 else 2)", "2 / (1 + time)", "1 + sqrt(time)", "2 * abs(time - 1)")


class _Writer:
    def __init__(self, seed, family):
        self.random = random.Random(f"{family} {seed}")
        self.family = family
        self.pick = self.random.choice
        self.conditions, self.numbers, self.events, self.clocks, self.restartable = [], [], [], [], []
        self.general_left = {"one clock": 1, "clocks": self.pick((2, 2, 3))}.get(family, 0)
        self.counter = self.flag = False

    def chance(self, p):
        return self.random.random() < p

    def condition(self, own=()):
        atoms = [*self.conditions, *own, *own]
        atom = self.pick(atoms)
        return self.pick(
            (atom, atom, f"not {atom}", f"({atom} or {self.pick(atoms)})", f"({atom} and not {self.pick(atoms)})")
        )

    def rate(self, own=()):
        rate = self.pick(_TIMED_RATES if self.family == "timed" and self.chance(0.3) else _RATES)
        if self.chance(0.25):
            return f"({rate}) * (1 + {self.pick(self.numbers or ['1'])})"
        return f"(if {self.condition(own)} then {rate} else {self.pick(('0', '0.7'))})" if self.chance(0.15) else rate

    def general_law(self):
        self.general_left -= 1
        if self.family == "clocks" and self.chance(0.6):
            return self.pick(_LAWS[:4])
        return self.pick(_DELAYS if self.chance(0.4) else _LAWS)

    def clock(self, name, own=(), general=True):
        """Its line, and whether it can be restarted."""
        if self.family == "calendar" and self.chance(0.7):
            first = self.pick(("", "", " first 0", " first 0.5"))
            return f"clock {name} every {self.pick(_DELAYS)}{first}", False
        if general and self.general_left > 0:
            law = self.general_law()
            if self.chance(0.08):
                law = f"(if {self.condition(own)} then erlang(k=2, mean=1) else erlang(k=2, mean=0.5))"
        else:
            law = f"exponential(rate={self.pick(_RATES)} * (1 + {self.pick([*self.numbers, '0'])}))"
        runs = f" while {self.condition(own)}" if self.chance(0.3) else ""
        paused = f" paused when {self.condition(own)}" if self.chance(0.35) else ""
        return f"clock {name} ~ {law}{runs}{paused}", True

    def effects(self, restartable, in_array, broadcast):
        guards, updates = [], []
        if self.counter and self.chance(0.3) and not (broadcast and in_array):
            guard, update = self.pick((("n < 2", "n += 1"), ("n > 0", "n -= 1"), ("", "n = 0"), ("", "n = 2 - n")))
            guards, updates = [guard] * bool(guard), [update]
        if self.flag and self.chance(0.25):
            updates.append(self.pick(("b = not b", "b = true", "b = false")) if not broadcast else "b = not b")
        if restartable and self.chance(0.15):
            updates.append(f"restart {self.pick(restartable)}")
        return guards, updates

    def body(self, states, prefix, in_array):
        """A cycle through the states, and some more lines. Immediate lines mostly lead forward, so that they end."""
        lines, clocks, restartable = [f"state {', '.join(states)}"], list(self.clocks), list(self.restartable)
        if self.chance(0.25):
            lines += [f"initial {states[0]} prob 0.6", f"initial {states[-1]} prob 0.4"]
        if prefix and self.chance(0.3):
            line, can_restart = self.clock("own", states, general=self.family == "clocks" or not in_array)
            lines, clocks, restartable = [*lines, line], [*clocks, "own", "own"], restartable + ["own"] * can_restart
            self.events.append(f"{prefix}own")
        arrows = [(k, (k + 1) % len(states)) for k in range(len(states) - self.chance(0.12))]
        arrows += [
            (self.random.randrange(len(states)), self.random.randrange(len(states)))
            for _ in range(self.pick((1, 2, 3)))
        ]
        shares = Counter()
        for number, (source, target) in enumerate(arrows):
            extra, clock = number >= len(states), self.pick(clocks or [None])
            guards = [self.condition(states)] * self.chance(0.5 if extra else 0.1)
            trigger = f"rate {self.rate(states)}" + " * index" * (in_array and self.chance(0.08))
            if clock and shares[clock, source] < 1 and self.chance(0.45):
                share = self.pick((1, 1, 0.5, 0.25)) if not shares[clock, source] else 0.25
                shares[clock, source] += share
                trigger = f"on {clock}" + f" prob {share}" * (share < 1)
            elif source < target and self.chance(0.3):
                weight = self.pick(("", "", " weight 2", f" weight {self.pick(self.numbers or ['3'])}"))
                trigger, guards = f"immediately{weight}", [self.condition(states)] * self.chance(0.8)
            elif self.general_left > 0 and (self.family == "clocks" or not in_array) and self.chance(0.4):
                trigger = f"after {self.general_law()}"
            needed, updates = self.effects(restartable, in_array, trigger.startswith("on") and bool(prefix))
            name = self.pick(("e", "f")) if self.chance(0.4) else ""
            self.events += [name, prefix + name] * bool(name)
            when = " when " * bool(guards + needed) + " and ".join(guards + needed)
            do = " do " * bool(updates) + ", ".join(updates)
            lines.append(f"{name}{': ' * bool(name)}{states[source]} -> {states[target]} {trigger}{when}{do}")
            if prefix and name and self.chance(0.4):
                lines.append(f"reward gain = {self.pick(('2', '1 + ' + states[0]))} on {name}")
        return lines

    def model(self):
        top = ["A", "B", "C", "D"][: self.pick((2, 3, 3, 4))]
        parts = self.pick(
            ([], [], [("u", 2)], [("u", 3)], [("p", None)], [("p", None), ("u", 2)], [("p", None), ("q", None)])
        )
        self.conditions += top
        lines = []
        if self.chance(0.5):
            self.counter, lines = True, [f"var n: 0..2 = {self.pick((0, 1))}"]
            self.conditions += ["(n == 0)", "(n < 2)"]
            self.numbers += ["n", "[2, 0, 1][n + 1]"]
        if self.chance(0.3):
            self.flag, lines = True, [*lines, "var b: bool"]
            self.conditions.append("b")
        for name, size in parts:
            self.conditions += (
                [f"any({name}.X)", f"all({name}.X)", f"(count({name}.Y) == 1)"] if size else [f"{name}.X", f"{name}.Y"]
            )
            self.conditions += [f"{name}[1].X"] * (bool(size) and self.chance(0.15))
            self.numbers += [f"count({name}.Y)"] * bool(size)
        for name in ("c", "d")[: self.pick((1, 1, 2))]:
            line, can_restart = self.clock(name, general=self.chance(0.7))
            lines.append(line)
            self.clocks.append(name)
            self.events.append(name)
            self.restartable += [name] * can_restart
        lines += self.body(top, "", False)
        for name, size in parts:
            body = self.body(["X", "Y", "Z"][: self.pick((2, 2, 3))], f"{name}.", bool(size))
            lines += [f"component {name}{f'[{size}]' if size else ''} {{", *(f"  {line}" for line in body), "}"]
        return "\n".join([*lines, *self.measures(top)]) + "\n"

    def measures(self, top):
        pick, condition = self.pick, self.condition
        lines = [
            f"up when {pick((f'not {top[-1]}', condition()))}",
            f"reward gain = {pick(('1', '3', '-1', *self.numbers))} when {condition()}",
            f"reward gain = {pick(('2', '-0.5', *self.numbers))} on {pick(self.events)}"
            + f" when {condition()}" * self.chance(0.4),
        ]
        at_times = [
            f"prob({condition()}, t) for t in [0, 0.5, 1, 3]",
            "reliability(t) for t in [1, 2.5]",
            "total(gain, t) for t in [0, 1.5, 3]",
            f"total({pick(self.events)}, 2, until={condition()})",
            "total(gain, discount=0.5)",
            f"reach({condition()}, 2, avoiding={condition()})",
            pick((f"frequency({pick(self.events)}, 1.13)", "failure_frequency(0.77)", "mean(gain, 2.21)")),
            pick(("average(down, 3)", f"prob({condition()}, 1.2, shorter_than=0.6)")),
        ]
        for_ever = [
            f"prob({condition()})",
            "mean(gain)",
            f"frequency({pick(self.events)})",
            pick(("failure_frequency()", "mdt()")),
            pick(("mttf()", "time_to(down, moment=2)", "time_to(down, quantile=0.57)")),
            pick(("total(gain, until=down)", f"reach({condition()}, avoiding={condition()})")),
            f"prob({condition()}, shorter_than={pick(('1', 'exponential(rate=2)'))})",
        ]
        chosen = self.random.sample(at_times, 4) + self.random.sample(for_ever, 4) * (self.family != "timed")
        return lines + [f"measure m{k} = {measure}" for k, measure in enumerate(chosen)]


def random_model(seed, family):
    """The text of a model that passes the checker. A few meet a fault when they run, such as a conflict."""
    return _Writer(seed, family).model()


def _solved(model, **options):
    """The estimates by name, or None if the model is refused."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", reliadsl.ModelWarning)
            return model.solve(**options).runs[0].measures
    except reliadsl.ModelError:
        return None


def _unbounded(ours, theirs):
    """A quotient by 0, of which simulation says that it knows nothing."""
    return np.all(np.isinf(theirs.value)) and np.all(ours.error > np.abs(ours.value))


def compare(text, counts=None, *, method="auto", margin=2.6):
    """The measures on which simulation and a numerical engine differ by more than `margin` times the 95% interval."""
    counts = Counter() if counts is None else counts
    model = reliadsl.parse(text, limits=reliadsl.Limits(states=20_000))
    simulated = _solved(model, method="simulation", tolerance=0.03, seed=zlib.crc32(text.encode()), max_time=2, jobs=1)
    exact = _solved(model, method=method, tolerance=1e-3, max_time=0.01, seed=1, jobs=1)
    if simulated is None or exact is None:
        counts["refused by both" if simulated is exact else "refused by one"] += 1
        return {} if simulated is exact else {"model": f"only {'simulation' if exact else method} refuses it"}
    differences = {}
    for name, ours in simulated.items():
        theirs = exact.get(name)
        if theirs is not None and theirs.method != "simulation" and not _unbounded(ours, theirs):
            with np.errstate(invalid="ignore"):
                gap = np.where(np.equal(ours.value, theirs.value), 0.0, abs(np.subtract(ours.value, theirs.value)))
            counts[f"compared with {theirs.method}"] += 1
            counts["points"] += gap.size
            counts["points within the interval"] += int(np.sum(gap <= ours.error + theirs.error))
            if not np.all(gap <= margin * ours.error + theirs.error + 1e-12):
                differences[name] = "; ".join(f"{e.method} {e.value} ± {e.error} {e.warnings}" for e in (ours, theirs))
    return differences


def _shrunk(text, fails):
    lines = text.splitlines()
    for line in reversed(text.splitlines()):
        fewer = [other for other in lines if other != line]
        if fails("\n".join(fewer)):
            lines = fewer
    return "\n".join(lines)


def _findings(text, counts=None):
    try:
        return compare(text, counts)
    except reliadsl.ModelError as fault:
        return {"invalid": str(fault)}
    except Exception as crash:
        return {"crash": repr(crash)}


def main(first, count, *families):
    counts = Counter()
    for seed in range(int(first), int(first) + int(count)):
        for family in families or FAMILIES:
            text = random_model(seed, family)
            counts["models"] += 1
            for name, finding in list(_findings(text, counts).items())[:1]:
                counts["models with findings"] += 1
                text = "\n".join(
                    line
                    for line in text.splitlines()
                    if name[1:].isalpha() or not line.startswith("measure") or name in line
                )
                small = text if name == "invalid" else _shrunk(text, lambda fewer, name=name: name in _findings(fewer))
                print(f"== {family} {seed}: {finding}\nwhen cut down: {_findings(small)}\n{small}\n", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
