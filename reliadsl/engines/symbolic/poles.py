"""From a rational Laplace transform back to time: a sum of c t^k exp(p t) over its poles p."""

from __future__ import annotations

from typing import Any, NamedTuple

import flint
import sympy

from reliadsl.engines.symbolic.rational import factored, factors
from reliadsl.engines.symbolic.terms import Term
from reliadsl.solving.queries import Declined

DIGITS = 60


class Mode(NamedTuple):
    coefficient: Term
    power: int
    pole: Term


def modes(transform: Term, s: Term, *, highest_exact: int = 2) -> list[Mode]:
    """Factors of the denominator up to that degree are solved exactly, and higher ones numerically if they can be."""
    number, powers = factors(transform)
    found = []
    for factor, power in powers:
        if power < 0 and (polynomial := sympy.Poly(factor, s) if factor.has(s) else None):
            rest = sympy.Mul(number, *(other**k for other, k in powers if other != factor))
            poles, repeats = _roots(polynomial, highest_exact), -power
            for pole in poles:
                others = sympy.Mul(*(s - other for other in poles if other is not pole))
                regular = rest / (polynomial.LC() * others) ** repeats
                for k in range(repeats):
                    slope = sympy.diff(regular, s, repeats - 1 - k).xreplace({s: pole})
                    scale = sympy.factorial(k) * sympy.factorial(repeats - 1 - k)
                    found.append(Mode(_plain(slope / scale), k, pole))
    return found


def _roots(polynomial: Term, highest_exact: int) -> list[Term]:
    coefficients = polynomial.all_coeffs()
    if len(coefficients) == 2:
        return [sympy.expand(-coefficients[1] / coefficients[0])]
    if polynomial.degree() <= highest_exact:
        return list(sympy.roots(polynomial))
    if not all(coefficient.is_Integer for coefficient in coefficients):
        raise Declined("the exponents are roots of a polynomial that has no simple solution")
    with flint.ctx.workdps(DIGITS):
        roots = flint.fmpz_poly([int(coefficient) for coefficient in reversed(coefficients)]).complex_roots()
    return [_float(root.real) + sympy.I * _float(root.imag) for root, _ in roots]


def _float(ball: Any) -> Term:
    mantissa, exponent = ball.mid().man_exp()
    return sympy.N(int(mantissa) * sympy.Integer(2) ** int(exponent), DIGITS)


def _plain(term: Term) -> Term:
    if term.free_symbols:
        return factored(term)
    return sympy.N(term, DIGITS) if term.has(sympy.Float) else sympy.expand(sympy.radsimp(term))


def _chopped(part: Term, whole: Term) -> Term:
    """A real or imaginary part that is only the rounding of the other is 0."""
    return sympy.S.Zero if part.is_Float and abs(part) < abs(whole) * 10.0 ** (30 - DIGITS) else part


def in_both(found: list[Mode], rougher: list[Mode]) -> list[Mode]:
    """Without those that are made by rounding the transform's numbers, and so change with the digits that are kept."""

    def same(one: Term, other: Term) -> bool:
        return bool(abs(sympy.N(one - other)) <= 1e-6 * abs(sympy.N(one)))

    return [mode for mode in found if any(all(map(same, mode, map(sympy.S, other))) for other in rougher)]


def in_time(found: list[Mode], t: Term, digits: int | None = None) -> Term:
    """Conjugate poles become a cosine and a sine. With `digits`, all but short fractions are rounded."""

    def shown(value: Term) -> Term:
        short = value.is_Rational and max(abs(value.p), value.q) < 10_000
        return value if digits is None or short else sympy.N(value, digits)

    terms = []
    for coefficient, power, pole in found:
        if pole.free_symbols or pole.is_real:
            real = coefficient if pole.free_symbols or coefficient.free_symbols else sympy.re(coefficient)
            terms.append(shown(real) * t**power * sympy.exp(shown(pole) * t))
        elif sympy.im(pole) > 0:
            a, b = (_chopped(part, coefficient) for part in coefficient.as_real_imag())
            decay, frequency = map(shown, pole.as_real_imag())
            wave = shown(2 * a) * sympy.cos(frequency * t) - shown(2 * b) * sympy.sin(frequency * t)
            terms.append(t**power * sympy.exp(decay * t) * wave)
    return sympy.Add(*terms)
