"""A hundred different parts with one fitter, solved on their likely states, against a small Markov model."""

from harness import RELIADSL, ROOT, in_turn, show

MODEL = ROOT / "benchmarks" / "models" / "one_fitter.rel"


def main() -> None:
    small, large = in_turn(
        [*RELIADSL, "solve", ROOT / "models" / "two_of_three.rel"], [*RELIADSL, "solve", MODEL], repeats=3
    )
    print(f"a small model: {small.seconds:.2f} s; a hundred parts: {large.seconds:.1f} s")
    show("a hundred parts, in small solves", large.seconds / small.seconds, at_most=25)
    show("their memory, in GB", large.megabytes / 1024, at_most=1)


if __name__ == "__main__":
    main()
