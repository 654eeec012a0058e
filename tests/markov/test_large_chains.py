"""The sparse methods, on independent queues, whose joint distribution is the product of their own."""

import math

import mpmath
import numpy as np
import pytest

from reliadsl.numerics import (
    balance,
    bicgstab,
    censoring,
    elimination,
    exponential,
    graph,
    gth,
    iteration,
    ordering,
    shift_invert,
    threads,
    transient,
    uniformisation,
)
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.transient_task import TransientTask


class Queues:
    """Each queue is (states, arrival rate, service rate)."""

    def __init__(self, *queues):
        self.queues = queues
        self.size = math.prod(states for states, _, _ in queues)
        self.lengths = np.array(np.unravel_index(np.arange(self.size), [states for states, _, _ in queues]))
        moves, stride = [], self.size
        for (states, up, down), length in zip(queues, self.lengths, strict=True):
            stride //= states
            low = np.flatnonzero(length < states - 1)
            moves += [(low, low + stride, np.full(len(low), up)), (low + stride, low, np.full(len(low), down))]
        self.rates = Rates(self.size, *map(np.concatenate, zip(*moves, strict=True))).plain()
        self.start = (np.arange(self.size) == 0).astype(float)

    def _joint(self, marginals):
        return np.prod([np.array(own, float)[at] for own, at in zip(marginals, self.lengths, strict=True)], axis=0)

    def stationary(self):
        weights = [[(mpmath.mpf(up) / down) ** k for k in range(states)] for states, up, down in self.queues]
        return self._joint([np.array(own) / mpmath.fsum(own) for own in weights])

    def at(self, time):
        return self._joint([exponential.exponential(Queues(own).rates.dense(), time)[0][0] for own in self.queues])

    def rewards(self):
        """An everyday measure, the state of the last queue, and the rarest corner."""
        return np.array([self.lengths[0], self.lengths[-1] == 1, np.arange(self.size) == self.size - 1], dtype=float)


def check(result, truth, tolerance=1e-9, own_error=4e-15):
    """`own_error` is the relative error of the truth."""
    assert (np.abs(result.value - truth) <= result.error + own_error * np.abs(truth)).all()
    assert (result.error <= tolerance * np.abs(truth)).all()


@pytest.fixture
def no_elimination(monkeypatch):
    def refuse(*arguments):
        raise elimination.TooMuchFill

    monkeypatch.setattr(elimination.Elimination, "__init__", refuse)


CHAINS = {
    "rare failures": Queues(*[(2, 1e-4, 1.0)] * 11),
    "diffusion": Queues((45, 1.0, 1.0), (45, 2.0, 2.0)),
    "drift": Queues((60, 0.5, 1.0), (40, 3.0, 1.0)),
    "stiff": Queues((12, 1e3, 2e3), (12, 1.0, 2.0), (12, 1e-6, 3e-6)),
    "weak link": Queues((30, 0.9, 1.0), (30, 0.8, 1.0), (2, 1e-12, 2e-12)),
    "all but cut": Queues((25, 0.9, 1.0), (25, 0.8, 1.0), (3, 1e-25, 2e-25)),
}


@pytest.fixture(params=["one block", "two blocks"])
def blocks(request, monkeypatch):
    if request.param == "two blocks":
        monkeypatch.setattr(threads, "_SHARED_MOVES", 0)


@pytest.mark.parametrize("name", CHAINS)
def test_iteration(name, no_elimination, blocks):
    model = CHAINS[name]
    check(Chain(model.rates, model.start).long_run(model.rewards()), model.rewards() @ model.stationary())


@pytest.mark.parametrize("name", CHAINS)
def test_elimination(name):
    model = CHAINS[name]
    check(
        elimination.Elimination(model.rates, np.zeros(model.size), 1e10).stationary().normalised(), model.stationary()
    )


def random_rates(rng, size, decades):
    """A ring with shortcuts, self-loops and repeated pairs."""
    source = np.r_[:size, rng.integers(size, size=2 * size)]
    target = np.r_[np.roll(np.arange(size), 1), rng.integers(size, size=2 * size)]
    return Rates(size, source, target, 10 ** rng.uniform(-decades, 0, len(source))).plain()


@pytest.mark.parametrize("multilevel", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_in_every_state_however_early_iteration_ends(seed, multilevel, monkeypatch):
    monkeypatch.setattr(iteration, "_CHEAP_SIZE", 0)
    if multilevel:
        monkeypatch.setattr(bicgstab, "solve", lambda *arguments: None)
    rates = random_rates(np.random.default_rng(seed), 500, decades=2 * seed)
    truth, ones = gth.stationary(rates.dense()), np.ones((1, 500))
    for tolerance in (1e-2, 1e-9):
        try:
            found = iteration.weights(rates, list(ones), tolerance).normalised()
        except iteration.Stalled as stalled:
            found = censoring.weights(rates, list(ones), tolerance, [stalled.pin, stalled.trap]).normalised()
        assert (np.abs(found.value - truth.value) <= found.error + truth.error).all()
        assert found.error.sum() <= tolerance


DEEP_CHAINS = {
    "rare far end": Queues((130, 0.5, 1.0), (20, 0.1, 1.0)),
    "likely far end": Queues((130, 2.0, 1.0), (20, 0.1, 1.0)),
    "stiff": Queues((120, 1e3, 3e3), (6, 1.0, 2.0), (3, 1e-12, 1e-6)),
    "level": Queues((150, 1.0, 1.0), (12, 0.5, 1.0)),
}


@pytest.mark.parametrize("taper", [iteration._TAPER, 0.9])
@pytest.mark.parametrize("name", DEEP_CHAINS)
def test_a_tapered_floor_bounds_every_state_of_a_deep_chain(name, taper, blocks, monkeypatch):
    """Even one that falls faster than the flows, which have then outgrown their weights."""
    monkeypatch.setattr(iteration, "_CHEAP_SIZE", 0)
    monkeypatch.setattr(iteration, "_TAPER", taper)
    model = DEEP_CHAINS[name]
    truth = model.stationary()
    for rewards, tolerance in ((model.rewards()[:1], 1e-3), (model.rewards(), 1e-9)):
        found = iteration.weights(model.rates, [*rewards, np.ones(model.size)], tolerance).normalised()
        assert (np.abs(found.value - truth) <= found.error + 4e-15 * truth).all()
        check(found.weigh(rewards), rewards @ truth, tolerance)


def test_no_move_joins_the_blocks(monkeypatch):
    monkeypatch.setattr(threads, "_SHARED_MOVES", 0)
    rng = np.random.default_rng(0)
    # Moves go a little way towards the first state, or far away from it.
    source = np.r_[1:2000, rng.integers(1800, size=3000)]
    rates = Rates(2000, source, np.r_[:1999, source[1999:] + rng.integers(200, size=3000)], np.ones(4999)).plain()
    position, found = ordering.downstream(rates, graph.approach(*rates[:3]).nearest)
    assert sorted(position) == list(range(2000))
    block = np.searchsorted([end for _, end in found], position, side="right")
    assert np.bincount(block)[:2].min() > 800
    assert not (block[rates.source] + block[rates.target] == 1).any()


def test_the_number_of_cores_changes_no_digit(no_elimination, monkeypatch):
    monkeypatch.setattr(threads, "_SHARED_MOVES", 0)
    model, results = CHAINS["drift"], []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        results.append(Chain(model.rates, model.start).long_run(model.rewards()))
    assert np.array_equal(*results)


def test_a_large_chain_that_never_returns_to_its_start(monkeypatch):
    monkeypatch.setattr(graph, "_INTERPRETED_EDGES", 0)
    rates = Rates(3, np.array([0, 1, 2]), np.array([1, 2, 1]), np.array([1.0, 1.0, 3.0]))
    check(Chain(rates, np.eye(3)[0]).long_run(np.eye(3)[1:]), np.array([0.75, 0.25]))


def test_a_line_whose_far_end_underflows():
    for up, mean in ((0.5, 1.0), (2.0, 19_998.0)):
        model = Queues((20_000, up, 1.0))
        check(Chain(model.rates, model.start).long_run(model.lengths.astype(float)), mean)


def test_a_reward_that_underflows_spares_the_others(no_elimination):
    model = Queues((45, 1e-9, 1.0), (45, 1e-9, 1.0))
    value, error = Chain(model.rates, model.start).long_run(model.rewards()[[0, 2]])
    assert abs(value[0] - 1e-9 / (1 - 1e-9)) <= error[0] <= 1e-18
    assert value[1] <= error[1] < 1e-250


def test_failure_of_every_method_is_an_error(no_elimination, monkeypatch):
    monkeypatch.setattr(censoring, "_MOST_PINS", 2)
    model = CHAINS["all but cut"]
    with pytest.raises(Unsolved, match="too many pieces"):
        Chain(model.rates, model.start).long_run(model.rewards())


@pytest.mark.parametrize("eliminate", [False, True])
def test_absorption_agrees_with_dense_elimination(eliminate, monkeypatch, request):
    model = Queues(*[(2, 1e-3, 1.0)] * 9)
    stop = model.lengths.sum(axis=0) >= 6

    def measures():
        chain, rewards = Chain(model.rates, model.start, stop), model.rewards()[:2]
        return chain.total(rewards), chain.total(rewards, 1e-7), chain.long_run(rewards), chain.moment(3)

    truths = measures()
    monkeypatch.setattr(balance, "DENSE_SIZE", 10)
    if not eliminate:
        request.getfixturevalue("no_elimination")
    for result, truth in zip(measures(), truths, strict=True):
        check(result, truth.value, own_error=1e-13)


def question(model, times, accumulate=False, exits=0.0):
    rewards = model.rewards()
    kinds = np.full(len(rewards), accumulate)
    return TransientTask(model.rates, np.full(model.size, exits), model.start, np.array(times), rewards, kinds, 1e-9)


@pytest.mark.parametrize("name", ["rare failures", "diffusion", "drift"])
@pytest.mark.parametrize("piece", [256, 1 << 15])
def test_uniformisation(name, piece, monkeypatch):
    monkeypatch.setattr(uniformisation, "_PIECE", piece)
    model, times = CHAINS[name], [0.5, 3.0, 40.0]
    truth = model.rewards() @ np.array([model.at(time) for time in times]).T
    check(uniformisation.curves(question(model, times), 1e12), truth, own_error=1e-13)


@pytest.mark.parametrize(
    ("name", "time"), [("rare failures", 1e5), ("stiff", 1e6), ("weak link", 1e9), ("diffusion", 900)]
)
@pytest.mark.parametrize("eliminate", [False, True])
def test_krylov(name, time, eliminate, request):
    if not eliminate:
        request.getfixturevalue("no_elimination")
    model, times = CHAINS[name], [time / 7, time / 3, time]
    asked = question(model, times)
    asked = asked._replace(rewards=asked.rewards[:2], accumulate=asked.accumulate[:2])
    truth = asked.rewards @ np.array([model.at(time) for time in times]).T
    check(shift_invert.curves(asked), truth, own_error=1e-13)


@pytest.mark.parametrize("method", [shift_invert.curves, lambda asked: uniformisation.curves(asked, 1e12)])
def test_discounted_totals_agree_with_squaring(method):
    asked = question(Queues((15, 0.5, 1.0), (15, 0.01, 0.02)), [700.0, 2000.0], accumulate=True, exits=1e-3)
    check(method(asked), exponential.curves(asked).value, tolerance=1e-8, own_error=1e-13)


def test_krylov_owns_up_to_a_probability_that_has_dwindled():
    model = CHAINS["drift"]
    value, error = shift_invert.curves(question(model, [900.0]))
    assert (np.abs(value[:, 0] - model.rewards() @ model.at(900.0)) <= error[:, 0]).all()
    assert (error < 1e-9).all()


def test_krylov_error_holds_at_the_far_end_of_a_line():
    model, time, far = Queues((220, 1.0, 1.5)), 2e4, 180
    asked = question(model, [0.15 * time, time], accumulate=True)
    asked = asked._replace(rewards=(model.lengths >= far).astype(float), accumulate=asked.accumulate[:1])
    found, truth = shift_invert.curves(asked, solves=210), exponential.curves(asked)
    assert (np.abs(found.value - truth.value) <= found.error + truth.error).all()


def test_a_chain_in_separate_pieces(no_elimination, monkeypatch):
    monkeypatch.setattr(bicgstab, "solve", lambda *arguments: None)
    even = np.arange(0, 1000, 2)
    rates = Rates(1000, np.r_[even, even + 1], np.r_[even + 1, even], np.repeat([1.0, 3.0], 500)).plain()
    odd = np.arange(1000.0) % 2
    asked = TransientTask(rates, np.zeros(1000), (1 - odd) / 500, np.array([0.5]), odd[None], np.array([False]), 1e-9)
    check(shift_invert.curves(asked), -math.expm1(-2) / 4)


def test_a_curve_across_many_time_scales(monkeypatch):
    monkeypatch.setattr(transient, "_QUICK", 0)
    model, times = CHAINS["stiff"], np.array([0.0, 1e-4, 0.1, 100.0, 1e5, 1e8])
    rewards = model.rewards()[:2]
    truth = rewards @ np.array([model.start, *(model.at(time) for time in times[1:])]).T
    check(Chain(model.rates, model.start).curves(times, rewards, np.zeros(2, bool)), truth, own_error=1e-13)


def test_flow_from_afar_that_turns_a_corner_does_not_stall_the_iteration():
    side = 200
    first, second = np.divmod(np.arange(side**2), side)
    moves = [
        (first < side - 1, side, 0.7),
        (first > 0, (second < side - 1) - side, 1.0),
        (second > 0, -1, 0.9),
    ]
    ends = [(np.flatnonzero(on), (np.arange(side**2) + step)[on], np.full(on.sum(), rate)) for on, step, rate in moves]
    rates = Rates(side**2, *map(np.concatenate, zip(*ends, strict=True))).plain()
    rewards = np.array([second == side - 1, np.ones(side**2)], dtype=float)
    # The first queue is all but never full, so the second has Poisson arrivals.
    load = mpmath.mpf(0.7) / 0.9
    truth = float(load ** (side - 1) * (1 - load) / (1 - load**side))
    found = iteration.weights(rates, list(rewards), 1e-10).normalised().weigh(rewards[:1])
    check(found, truth, own_error=1e-12)
