"""Which file is the work, how it is read, and what its scratch code costs."""

import ast
import sys
from pathlib import PurePosixPath

import pytest

from storage_agents.course import grade, write_folder
from storage_agents.course.collecting.archives import File
from storage_agents.course.collecting.choosing import choose
from storage_agents.course.collecting.scripts import read_script

from .made_up import notebook, own_work, script

WORK, STARTER = own_work(), script()
OTHER = f"{WORK}# another"


@pytest.mark.parametrize(
    ("best", "rival", "reason"),
    [
        (("b/hw.py", WORK), ("policies.py", f"# Ann Lee\n{STARTER}", "2"), "untouched starter"),
        (("hw.ipynb", notebook(WORK)), ("policies.py", ""), "empty"),
        (("hw.py", WORK), ("policies.ipynb", notebook("import hw")), "empty"),
        (("hw.py", WORK, "2"), ("policies.py", OTHER, "1"), "later attempt"),
        (("POLICIES.py", WORK), ("policies_old.py", OTHER), "assignment's name"),
        (("policies.py", WORK), ("backup/policies-2.py", OTHER), "nearer the top"),
        (("policies.py", WORK), ("policies-2.py", WORK.partition("def cl")[0]), "more of the"),
        (("policies.py", WORK, "", 9), ("policies-2.py", OTHER, "", 8), "uploaded later"),
        (("policies.py-10.txt", WORK), ("policies (9).py", OTHER), "higher number"),
        (("policies.py", WORK), ("policies.ipynb", notebook(WORK)), "plainer ending"),
        (("a.py", WORK), ("b.py", OTHER), "alphabet"),
    ],
)
def test_the_rule_that_picks_a_file(best, rival, reason):
    files = [File(PurePosixPath(name), text.encode(), *rest) for name, text, *rest in (rival, best)]
    for order in (files, files[::-1]):
        choice = choose(order, "policies.py")
        assert choice.note.startswith(f"Graded {best[0]}, not {rival[0]}: ")
        assert reason in choice.note


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-16-be", "utf-32", "gb18030"])
def test_encodings(encoding):
    saved = WORK.replace("\n", "\r\n").encode(encoding)
    assert ast.dump(read_script(saved).tree.body[-1]) == ast.dump(ast.parse(WORK).body[-1])


@pytest.mark.parametrize(
    ("saved", "kept", "lines"),
    [
        ("x = (7\n%two\n!= 1)\ns = '''\n!kept'''", None, []),
        (
            "if a:\n  !echo don't \\\n  more\nb = !ls\nnp.exp?\npip install c",
            "if a: pass" + "\npass" * 3,
            [],
        ),
        ("def f():\n  return (1\ndef g(): return 2", "def g(): return 2", [2]),
        ("def f():\n\ndef g(): return 2", "def g(): return 2", [3]),
        ("A = 1\n  print(A)\nB = 2", "A = 1\nB = 2", [2]),
        ("try:\n  a b\nexcept E:\n  pass\nB = 2\n'''open", "B = 2", [6, 2]),
        ("-" * 10_000 + "1", "", [1]),
    ],
)
def test_what_is_not_python_is_left_out(saved, kept, lines):
    read = read_script(saved.encode())
    assert ast.dump(read.tree) == ast.dump(ast.parse(saved if kept is None else kept))
    assert sorted(line for line, _ in read.errors) == sorted(lines)


@pytest.mark.usefixtures("one_check")
@pytest.mark.parametrize(
    ("scratch", "reason"),
    [
        ("raise SystemExit", "called sys.exit (policies.py, line 1)"),
        ("__import__('os')._exit(1)", "(exit status 1) (policies.py, line 1)"),
        ("import storage_baselines", "which holds the answers (policies.py, line 1)"),
        ("print('x' * 2**21); 1 / 0", "ZeroDivisionError"),
        ("from __future__ import annotations\ndef f(a: Unknown): pass\nf(1, 2)", "TypeError"),
        pytest.param(
            "while True: pass",
            "1 s of CPU time (policies.py, line 1)",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="no limit on CPU time"),
        ),
    ],
)
def test_scratch_code_costs_nothing_and_is_named(tmp_path, settings_from, scratch, reason):
    (tmp_path / "policies.py").write_text(f"{scratch}\n{WORK}", "utf-8")
    settings = settings_from("[policies]\nseconds = 1\nwait_seconds = 300")
    result = grade("policies", tmp_path / "policies.py", settings=settings)
    assert result.points == 10
    assert reason in result.note


@pytest.mark.usefixtures("one_check")
@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ((WORK, "LAPLACE_SCALE = 3"), "LAPLACE_SCALE is changed (hw.ipynb, cell 3, line 1)"),
        ((WORK, "for LAPLACE_SCALE in (1, 2): closed_form(1)"), "set it back to 13.99."),
        ((WORK.replace("= 13.99", "= 3"),), "set it back to 13.99."),
        (("RATE = 1", WORK, "RATE = 0"), "RATE is set again (hw.ipynb, cell 4, line 1)"),
    ],
    ids=["later", "loop", "in place", "their own"],
)
def test_a_constant_changed_for_an_experiment_costs_nothing_and_is_named(tmp_path, cells, words):
    (tmp_path / "hw.ipynb").write_text(notebook(*cells))
    result = grade("policies", tmp_path)
    assert (result.points, result.review) == (10, "")
    assert words in result.note


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="this Python reads these f-strings")
@pytest.mark.usefixtures("one_check")
@pytest.mark.parametrize(("line", "points"), [('print(f"{"a"}")', 10), ('text = f"{"a"}"', 0)])
def test_newer_syntax_is_skipped_in_a_print_and_flagged_elsewhere(tmp_path, line, points):
    text = WORK.replace("    alpha =", f"    {line}\n    alpha =")
    (tmp_path / "policies.py").write_text(text, "utf-8")
    result = grade("policies", tmp_path)
    assert (result.points, bool(result.review)) == (points, not points)
    assert "The grader runs Python 3.11" in result.note


@pytest.mark.usefixtures("one_check")
def test_answers_that_are_untouched_are_noted_unless_another_file_has_them(tmp_path):
    write_folder("policies", tmp_path)
    assert grade("policies", tmp_path).note == "answers.md has no answers yet."
    (tmp_path / "My Answers.pdf").touch()
    assert grade("policies", tmp_path).note == ""


@pytest.mark.usefixtures("one_check")
def test_a_notebook_may_import_the_starter_and_its_shell_lines_never_run(tmp_path):
    shell = f"!touch {tmp_path / 'ran'}\nget_ipython().system('touch {tmp_path / 'ran'}')"
    cells = (shell, "from policies import *", "def " + WORK.partition("def ")[2])
    (tmp_path / "policies.ipynb").write_text(notebook(*cells))
    (tmp_path / "policies.py").write_text(STARTER, "utf-8")
    result = grade("policies", tmp_path)
    assert (result.points, result.file) == (10, "policies.ipynb")
    assert "(policies.ipynb, cell 2, line 2)" in result.note
    assert not (tmp_path / "ran").exists()
