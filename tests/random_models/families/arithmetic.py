"""Measures whose digits cancel."""

import mpmath as mp
from mpmath import mpf

from random_models.cases import family, logu, short


@family(200, quick=range(6))
def cancelling(r):
    """A repairable pair that hardly ever fails, seen through probabilities near 1."""
    a, b, n = logu(r, 1e-30, 1e-3), logu(r, 0.01, 10), float(round(logu(r, 2, 1e9)))
    t, unit = short(logu(r, 0.1, 1e3) / b), "component {} {{\n  state U, D\n  U -> D rate a\n  D -> U rate b\n}}\n"
    text = f"param a = {a}\nparam b = {b}\n" + unit.format("x") + unit.format("y") + "up when x.U or y.U\n"
    text += f"param survives = exp(-a * {t})\n"
    a, b = mpf(str(a)), mpf(str(b))
    u = a / (a + b)
    slow, fast = ((3 * a + b + sign * mp.sqrt((3 * a + b) ** 2 - 8 * a * a)) / 2 for sign in (-1, 1))
    alive = (fast * mp.exp(-slow * t) - slow * mp.exp(-fast * t)) / (fast - slow)
    return text, {
        "1 - availability()": u * u,
        f"1 - availability({t})": (u * mp.expm1(-(a + b) * t)) ** 2,
        f"1 - reliability({t})^{n}": 1 - alive**n,
        f"1 - (1 - unreliability({t}))^{n}": 1 - alive**n,
        f"-log(reliability({t})) / {t}": -mp.log(alive) / t,
        "1 - prob(x.U) * prob(y.U)": 1 - (1 - u) ** 2,
        "-log10(1 - availability())": -2 * mp.log10(u),
        f"1 - average(x.U, {t})": u * (1 + mp.expm1(-(a + b) * t) / ((a + b) * t)),
        "1 - survives": -mp.expm1(-a * t),
        f"1 - exp(-a * {t})": -mp.expm1(-a * t),
    }
