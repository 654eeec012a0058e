"""What only a whole process shows: encodings, pipes, terminals, signals and imports."""

import json
import os
import signal
import subprocess
import sys

import pytest

from reliadsl.base import bundled

RELIADSL = [sys.executable, "-m", "reliadsl"]
SMALL = str(bundled.MODELS / "two_of_three.rel")
posix = pytest.mark.skipif(os.name != "posix", reason="terminals and signals")


def run(*command, **environment):
    return subprocess.run(command, capture_output=True, env=os.environ | environment, timeout=120)


def test_a_console_that_is_not_utf8(tmp_path):
    path = tmp_path / "m.rel"
    path.write_text('model "Café 泵"\nstate A, B\nA -> B rate 1\nmeasure Θ = time_to(B)\n', encoding="utf-8")
    table = run(*RELIADSL, "solve", path, PYTHONIOENCODING="ascii")
    assert table.returncode == 0
    assert all(text in table.stdout.decode("ascii") for text in ("Cafe \\u6cf5", "Theta", "+/-"))
    data = json.loads(run(*RELIADSL, "solve", path, "--format", "json", PYTHONIOENCODING="ascii").stdout)
    assert (data["model"], list(data["runs"][0]["measures"])) == ("Café 泵", ["Θ"])


def test_a_closed_pipe_is_no_fault():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*RELIADSL, "solve", SMALL], stdout=writer, stderr=subprocess.PIPE, timeout=120)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_small_model_imports_nothing_heavy():
    imports = run(sys.executable, "-X", "importtime", "-m", "reliadsl", "solve", SMALL).stderr.decode()
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in imports.splitlines()}
    assert "numpy" in packages
    assert not packages & {"scipy", "numba", "networkx", "rich", "matplotlib", "pydot", "sympy", "pandas"}


def test_a_missing_extra_is_named():
    program = "import sys; sys.modules['sympy'] = None; from reliadsl.cli.main import main; main()"
    done = run(sys.executable, "-c", program, "formula", SMALL)
    assert done.returncode == 1
    assert b"symbolic" in done.stderr
    assert b"Traceback" not in done.stderr


@posix
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_cleanly(tmp_path):
    import pty

    screen, terminal = pty.openpty()
    output = tmp_path / "rows.csv"
    command = [*RELIADSL, "solve", SMALL, "--sweep", "mu in 1..2 points 200000", "-o", output]
    process = subprocess.Popen(
        command,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    seen = b""
    while b"%" not in seen:
        seen += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in seen:
        seen += os.read(screen, 4096)
    assert process.wait(timeout=120) == 130
    os.close(screen)
    assert b"Traceback" not in seen
    assert seen.rfind(b"\x1b[?25h") > seen.rfind(b"\x1b[?25l"), "the cursor stays hidden"
    assert output.read_text().count("\n") > 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="a device that is always full")
def test_a_full_disk_is_named():
    assert b"/dev/full: No space" in run(*RELIADSL, "solve", SMALL, "-o", "/dev/full").stderr
    with open("/dev/full", "w") as full:
        done = subprocess.run([*RELIADSL, "solve", SMALL], stdout=full, stderr=subprocess.PIPE, timeout=120)
    assert (done.returncode, b"standard output: No space" in done.stderr) == (1, True)
