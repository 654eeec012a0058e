"""Small random systems that cross the features, each solved whole and then through the reductions for large models.

In the folder `tests`, `python -m random_models.routes FROM TO` lists what disagrees.
"""

import random
import sys
import warnings
from collections import Counter
from unittest import mock

import reliadsl
from random_models.counting import ratio
from reliadsl.compiler.build import SpaceBuilder
from reliadsl.reductions import decomposition, truncation

BODIES = [
    "Ok -> Bad rate {a}\nmend: Bad -> Ok rate {b}",
    "Ok -> Bad rate {a}\nmend: Bad -> Ok rate {b} needs fitter priority {priority}",
    "Ok -> Worn rate {a}\nWorn -> Bad rate {b} needs fitter\nmend: Bad -> Ok rate {b} needs fitter",
    "Ok -> Worn rate {a}\nWorn -> Ok immediately weight 2\nWorn -> Bad immediately\nmend: Bad -> Ok rate {b}",
    "Ok -> Bad rate {a}\nBad -> Worn immediately when {other}\nmend: Bad, Worn -> Ok rate {b}",
    "initial Ok prob 0.75\ninitial Bad prob 0.25\nOk -> Worn rate {a}\nmend: Worn -> Bad rate {b}",
    "Ok -> Worn after exponential(rate={a}) prob 0.6\nOk -> Bad after exponential(rate={a} / 3) prob 0.4\n"
    "mend: Bad, Worn -> Ok rate {b}",
]
TIMED = [
    "Ok -> Bad rate {a}\nmend: Bad -> Ok on test prob 0.9",
    "Ok -> Worn rate {a}\nWorn -> Bad on test\nBad -> Worn on audit prob 0.5\nmend: Bad -> Ok rate {b}",
    "Ok -> Bad rate {a}\nBad -> Worn on audit\nmend: Worn -> Ok rate {b} needs fitter",
    "Ok -> Worn rate {a}\nWorn -> Bad on test\nmend: Bad -> Ok on audit",
]
MEASURES = [
    "total(down, 6, from={start})",
    "total(entering(down), 6, from={start})",
    "total(cost, 7, from={start}, discount=0.1)",
    "total(flow, 7, from={start}, until=down)",
    "total(mend, 6, until=down)",
    "total(entering({atom}), 6, until=down)",
    "total(entering({atom}), until=down)",
    "total(waiting(fitter) + busy(fitter), 5, until=down)",
    "reach(down, 6, from={start})",
    "reach(down, 6, from={start}, avoiding={atom})",
    "reach(down, avoiding={atom})",
    "reach(down, 4)",
    "hazard_rate(2.5)",
    "peak(down, 5)",
    "time_to(down, quantile=0.001)",
    "mttf()",
    "frequency(entering({atom} and up))",
    "mean(cost)",
    "unavailability()",
    "exceeds(mend, 6, 1)",
    "exceeds(entering(down), 6, 0, from={start})",
]
ROUTES = {"apart": {"truncation"}, "likely": {"decomposition"}}
"""The steps that each leaves out."""


def system(seed):
    """The text, and some measures."""
    r = random.Random(seed)
    is_timed = seed % 2
    text = f"crew fitter = 1{r.choice(['', ' preemptive'])}\n"
    text += f"clock test every 2\nclock audit every {r.choice([2, 4])}\n" * is_timed
    text += "component c {\nstate Ok, Bad\nOk -> Bad rate 0.002\nBad -> Ok rate 1 needs fitter\n}\n"
    atoms = ["c.Bad"]
    for k, size in enumerate(r.sample(["", "", "[2]"], 2)):
        numbers = {"a": f"{10 ** r.uniform(-4, -1):.3g}", "b": r.choice([0.5, 3]), "priority": r.randrange(-1, 2)}
        lines = r.choice(TIMED if is_timed and r.random() < 0.7 else BODIES).format(other=atoms[0], **numbers)
        text += f"component c{k}{size} {{\nstate Ok, Worn, Bad\n{lines}\nreward flow = {k + 1} * Ok + 0.5 * Worn\n"
        text += "reward cost = 3 when Bad\nreward cost = 7 on mend\n}\n"
        atoms += [f"{r.choice(['any', 'all'])}(c{k}.Bad)" if size else r.choice([f"c{k}.Bad", f"(not c{k}.Ok)"])]
    gate = r.choice(["{} or {} or {}", "{} or {} and {}", "at_least(2, {}, {}, {})", "{} and not {} or {}"])
    text += f"down when {gate.format(*r.sample(atoms, 3))}\n"
    return text, [m.format(start=r.choice([2, 4, 4.5]), atom=r.choice(atoms)) for m in r.sample(MEASURES, 6)]


def solved(text, measure, without):
    """None if no numerical route is left."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", reliadsl.ModelWarning)
        model = reliadsl.parse(text)
        options = model._request.options._replace(without=frozenset({"simulation", *without}))
        model._request = model._request._replace(options=options)
        try:
            return model.evaluate(measure)
        except reliadsl.ModelError:
            return None


def disagreements(seed, counts):
    """`counts` gains the steps of each route that was compared."""
    text, measures = system(seed)
    for measure in measures:
        whole = solved(text, measure, {"decomposition", "absorption", "truncation"})
        with (
            mock.patch.object(SpaceBuilder, "is_small", return_value=False),
            mock.patch.object(decomposition, "_is_quick_whole", return_value=False),
            mock.patch.object(truncation, "_is_quick_whole", return_value=False),
        ):
            found = [solved(text, measure, without) for without in ROUTES.values()]
        for each in found if whole else ():
            counts.update(["compared", *each.route] if each else ["refused"])
            if not each or ratio(each.value, whole.value, each.error + whole.error) > 1:
                yield f"{seed} {measure}: {each and (each.value, each.error, each.route)}, not {whole.value!r}"


if __name__ == "__main__":
    steps = Counter()
    for number in range(*map(int, sys.argv[1:])):
        for line in disagreements(number, steps):
            print(line, flush=True)
        steps["models"] += 1
    print(dict(steps))
