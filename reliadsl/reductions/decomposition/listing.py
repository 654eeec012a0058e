"""The parts of a model in words, for `check`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from reliadsl.ir.dependence import Partition, Piece, Tie
from reliadsl.ir.expr import TOP
from reliadsl.ir.model import STATE

_MOST_PARTS = 10
_MOST_NAMES = 8
_MOST_TIES = 3


def describe(partition: Partition) -> list[str]:
    """Nothing for a model that is a single state machine."""
    parts = [partition.parts[k] for k in partition.stateful]
    if sum(map(len, parts)) < 2:
        return []
    ties: dict[int, dict[tuple[str, int], Tie]] = defaultdict(dict)
    for tie in partition.ties:
        ties[partition.part_of[tie.reader]].setdefault((tie.place.file, tie.place.line), tie)
    lines = [f"{len(parts):,} independent parts:" if len(parts) > 1 else "no independent parts:"]
    if alone := [part[0] for part in parts if len(part) == 1]:
        lines.append(f"  {'each on its own: ' * (len(alone) > 1)}{_names(partition, alone)}")
    tied = [k for k in partition.stateful if len(partition.parts[k]) > 1]
    for k in tied[:_MOST_PARTS]:
        lines.append(f"  together: {_names(partition, partition.parts[k])}")
        lines += [f"    {_tying(partition, tie)}" for tie in list(ties[k].values())[:_MOST_TIES]]
        if (more := len(ties[k]) - _MOST_TIES) > 0:
            lines.append(f"    and {more:,} more line{'s' * (more > 1)}")
    return lines + [f"  and {len(tied) - _MOST_PARTS:,} more"] * (len(tied) > _MOST_PARTS)


def _tying(partition: Partition, tie: Tie) -> str:
    place = tie.place
    where = f"line {place.line_from(partition.model.place)}"
    reader, read = (_names(partition, [piece]) for piece in (tie.reader, tie.read))
    return f"{where} ties {reader} to {read}: {_shortened(place.source_line.strip())}"


def _shortened(text: str, most: int = 70) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _names(partition: Partition, pieces: Iterable[Piece]) -> str:
    copies: dict[tuple[str, int], list[int]] = defaultdict(list)
    for name, number, group in pieces:
        copies[name, group].append(number)
    names = list(dict.fromkeys(_name(partition, name, group, numbers) for (name, group), numbers in copies.items()))
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more:,} more" * (more > 0)


def _name(partition: Partition, name: str, group: int, numbers: Sequence[int]) -> str:
    """A piece of the top level, or of a body that has several, goes by its first variable or clock."""
    body = partition.bodies[name]
    if body.component.size is not None:
        is_run = len(numbers) > 1 and numbers[-1] - numbers[0] == len(numbers) - 1
        name += f"[{numbers[0]}..{numbers[-1]}]" if is_run else f"[{_shortened(', '.join(map(str, numbers)), 20)}]"
    kind, first = next(item for item, own in body.group_of.items() if own == group)
    if name != TOP and (len(body.has_state) < 2 or first == STATE or kind == "line"):
        return name
    if kind == "line" or first == STATE:
        return "the top level"
    first = str(first).partition(":")[0]  # A crew's variables have its name before a colon.
    return f"{name}.{first}" if name != TOP else first
