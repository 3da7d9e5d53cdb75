"""However a command ends, there is one message, one status and no rank left waiting."""

import textwrap
from importlib.metadata import version

import pytest

SCRIPT = """
import os, signal, sys
from mpi4py import MPI
from wg_dolfinx.cli import status
from wg_dolfinx.errors import InputError, SolveError
comm = MPI.COMM_WORLD
status._PATIENCE = dict.fromkeys(status._PATIENCE, {patience})
def command():
{body}
sys.exit(status.exit_status(command))
"""


def script(body, patience=60):
    """A Python script that runs `body` as a command, with `comm` for the ranks.

    A rank that fails waits `patience` seconds for the others, and then aborts them.
    """
    indented_body = textwrap.indent(textwrap.dedent(body), "    ")
    return SCRIPT.format(body=indented_body, patience=patience)


@pytest.mark.parametrize(
    ("statement", "code", "message"),
    [
        ("raise InputError('no such key')", 2, "wg-dolfinx: no such key\n"),
        ("raise SolveError('diverged')", 1, "wg-dolfinx: diverged\n"),
        ("if comm.rank: raise OSError('disk full')", 1, "wg-dolfinx: disk full\n"),
        ("signal.raise_signal(signal.SIGINT)", 130, "wg-dolfinx: interrupted.\n"),
        ("signal.raise_signal(signal.SIGTERM)", 143, "wg-dolfinx: interrupted by SIGTERM.\n"),
        ("signal.raise_signal(signal.SIGUSR1)", 143, "wg-dolfinx: interrupted by SIGUSR1.\n"),
    ],
)
def test_an_error_is_printed_once(statement, code, message, run_python):
    done = run_python("-c", script(f"print('begun')\n{statement}"), ranks=2)
    assert done.returncode == code
    assert done.stdout == "begun\n"
    assert done.stderr == message


def test_a_signal_to_one_rank_stops_all_at_the_same_place(run_python):
    body = """
        from wg_dolfinx.cli.signals import stopping_together
        with stopping_together(comm) as stop_if_asked:
            stop_if_asked()
            if comm.rank:
                signal.raise_signal(signal.SIGTERM)
            print(comm.allreduce(1))
            stop_if_asked()
            print("too far")
    """
    done = run_python("-c", script(body), ranks=2, timeout=60)
    assert done.returncode == 143
    assert done.stdout == "2\n"  # The signalled rank still took part in the sum.
    assert done.stderr.count("\n") == 1


def test_a_bug_on_one_rank_ends_those_that_wait_for_it(run_python):
    body = """
        if comm.rank == 1:
            1 / 0
        comm.Barrier()
    """
    done = run_python("-c", script(body, patience=0.2), ranks=2, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


def test_an_interrupted_compiler_leaves_the_form_cache_usable(run_python, tmp_path):
    body = """
        import dolfinx, ffcx.compiler, ufl
        if sys.argv[1] == "interrupt":
            ffcx.compiler.compile_ufl_objects = lambda *a, **k: signal.raise_signal(signal.SIGINT)
        mesh = dolfinx.mesh.create_unit_interval(comm, 1)
        dolfinx.fem.form(1 * ufl.dx(mesh), jit_options={"cache_dir": ".", "timeout": 1})
    """
    assert run_python("-c", script(body), "interrupt", cwd=tmp_path).returncode == 130
    assert run_python("-c", script(body), "finish", cwd=tmp_path).returncode == 0


def test_version_and_help_are_printed_once(run_command):
    assert run_command("--version", ranks=2).stdout == f"wg-dolfinx {version('wg-dolfinx')}\n"

    done = run_command("--help", ranks=2)
    assert done.returncode == 0
    assert done.stdout.count("usage:") == 1


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("sys.modules['mpi4py'] = None", '".[binary]"'),
        ("sys.modules['dolfinx'] = None", '".[binary]"'),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.9.0'", "but 0.11 is needed"),
        ("import mpi4py.MPI, dolfinx; dolfinx.default_scalar_type = complex", "real-mode"),
        ("os.environ['CC'] = 'no-such-compiler -O2'", "apt install gcc"),
    ],
)
@pytest.mark.mostly_thorough
def test_an_unsuitable_machine_is_told_what_to_do(fault, remedy, run_python):
    start = "from wg_dolfinx.cli import main; sys.exit(main(['verify']))"
    done = run_python("-c", f"import os, sys; {fault}; {start}")
    assert done.returncode == 2
    assert remedy in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("arguments", ["--help", "verify -h", "--version", "init --list"])
def test_a_question_is_answered_with_no_heavy_import(run_python, arguments):
    done = run_python("-X", "importtime", "-m", "wg_dolfinx", *arguments.split())
    # Python reports each import on a line that ends in "| module".
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "argparse" in loaded
    assert not loaded & {"numpy", "mpi4py", "dolfinx", "ufl", "pydantic", "rich", "pint"}


@pytest.mark.parametrize("early_import", ["", "import numpy"])
def test_blas_gets_one_thread_by_default(run_python, early_import):
    code = f"""
        import os, threadpoolctl
        for library in ("OMP", "OPENBLAS", "MKL"):
            del os.environ[library + "_NUM_THREADS"]
        {early_import}
        from wg_dolfinx.cli import main
        main(["--help"])
        import numpy
        assert set(pool["num_threads"] for pool in threadpoolctl.threadpool_info()) == {{1}}
    """
    done = run_python("-c", textwrap.dedent(code))
    assert done.returncode == 0, done.stderr
