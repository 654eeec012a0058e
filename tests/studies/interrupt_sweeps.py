"""Press Ctrl-C at random moments of a parallel sweep: `python interrupt_sweeps.py [TIMES]`.

Each time the command must end at once with status 130, leave no worker behind, and have written whole and right rows.
Moments count from the first worker's birth. One sweep in three is short, so that Ctrl-C also meets its end.
"""

import collections
import csv
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

MODEL = "param mu = 1\nstate up, down\nup -> down rate 1\ndown -> up rate mu\nmeasure U = unavailability()\n"
PATIENCE = 120
# Tells the number of finished runs on standard output, as the progress bar would.
PROGRAM = """
import os, signal, sys
from reliadsl.base import progress
from reliadsl.cli.main import main
from reliadsl.studies import pool
signal.signal(signal.SIGINT, signal.default_int_handler)
start = pool.Pool.__init__
pool.Pool.__init__ = lambda self, size, fork: (os.write(1, b"0\\n"), start(self, size, fork=FORK))[1]
with progress.listening(lambda stage, done, total: stage == "runs" and os.write(1, b"%d\\n" % done)):
    main()
"""


def interrupt(folder, seed):
    """Returns how it ended, or raises AssertionError."""
    draw = random.Random(seed)
    points, fork = draw.choice([300, 20_000, 20_000]), draw.random() < 0.7
    model, output = Path(folder, "m.rel"), Path(folder, f"{seed}.csv")
    model.write_text(MODEL)
    command = [sys.executable, "-c", PROGRAM.replace("FORK", str(fork)), "solve", model, "-o", output]
    command += [f"--sweep=mu in 1..2 points {points}", f"--jobs={draw.choice([2, 3])}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, bufsize=0, **pipes) as process:
        try:
            done, wanted = int(process.stdout.readline()), draw.choice([0, draw.randint(1, 300), 300])
            while done < wanted:
                done = int(process.stdout.readline())
            time.sleep(draw.random() ** 3 / 10)
            (os.killpg if draw.random() < 0.7 else os.kill)(process.pid, signal.SIGINT)  # A terminal, or `kill`.
            _, said = process.communicate(timeout=PATIENCE)  # Workers hold standard error open.
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    rows = list(csv.DictReader(output.read_text().splitlines())) if output.exists() else []
    assert len(rows) >= done, f"seed {seed}: {done} runs had finished, and {len(rows)} were written"
    assert all(abs(float(row["value"]) * (1 + float(row["mu"])) - 1) < 1e-12 for row in rows), f"seed {seed}"
    if (process.returncode, said, len(rows)) == (0, b"", points):
        return "had ended already"
    assert (process.returncode, said) == (130, b"interrupted: only what had finished is kept\n"), f"seed {seed}: {said}"
    return f"status 130 with {'all' if len(rows) == points else 'some' if rows else 'no'} rows"


if __name__ == "__main__":
    times, endings = int(sys.argv[1]) if sys.argv[1:] else 200, collections.Counter()
    with tempfile.TemporaryDirectory() as scratch:
        while endings.total() - endings["had ended already"] < times:
            endings[interrupt(scratch, endings.total())] += 1
    print(*(f"{count:4} {ending}" for ending, count in sorted(endings.items())), sep="\n")
