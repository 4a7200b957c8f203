from pathlib import Path

import openpyxl
import pytest

from storage_agents.course.rosters import read_roster

from . import made_up


@pytest.mark.parametrize(
    ("file", "text", "key", "keys"),
    [
        ("r.txt", "Lee, Ann\nEk, Bo\n", None, ["Lee, Ann", "Ek, Bo"]),
        ("r.txt", "guest\ns1\ns2\n", None, ["guest", "s1", "s2"]),
        ("r.csv", "007\n008\n", None, ["007", "008"]),
        ("r.csv", "Matrikel\n007\n008\n", None, ["007", "008"]),
        ("r.csv", 'Name,Student number\n"Lee, Ann",007\n,\nBo Ek,008\n', None, ["007", "008"]),
        ("r.csv", "Kurs 7\n\nNachname;Matrikel\nLee, A;007\n", "matrikel", ["007"]),
        ("r.csv", "ID,A,B,C,D,E\nTeilnehmer/in1,Ann,a@x.org,,20,-\n", None, ["a@x.org"]),
        ("r.csv", "Ann,007\nBo,008\n", "#2", ["007", "008"]),
        ("r.csv", "ID number,Email address\n,a@x.org\n7,b@x.org\n", None, ["a@x.org", "b@x.org"]),
    ],
)
def test_the_keys_of_a_roster(tmp_path, file, text, key, keys):
    (tmp_path / file).write_text(text)
    assert read_roster(tmp_path / file, key).keys() == keys


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["First name", "Surname", "Student ID"], ["Zoë", "Ek", 20310001]):
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    roster = read_roster(tmp_path / "r.xlsx")
    assert (roster.keys(), roster.name_in(roster.rows[0])) == (["20310001"], "Zoë Ek")


@pytest.mark.parametrize("site", ["Canvas", "Moodle", "Blackboard"])
def test_a_sites_export_gives_a_folder_for_each_key(command, site):
    first, second, third = made_up.students(site, 3, [0])
    content, key = made_up.roster(site, [first, second, third._replace(key="")])
    Path("r.csv").write_bytes(content)
    status, _, error = command("course", "policies", "--roster", "r.csv", "--key", key)
    assert (status, f"have no {key}" in error, "Zoë" in error) == (0, True, True)
    assert sorted(folder.name for folder in Path("policies").iterdir()) == ["04200", "04201"]
    assert "VARIANT: str | None = '04201'" in Path("policies/04201/policies.py").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Nom,Matricule\nAnn,7\n", "with --key; the columns are 'Nom', 'Matricule'"),
        ("Name,ID\nAnn,7\nBo,7\n", "'7' twice"),
        ("Name,ID\n", "is empty"),
        ("".join(f"{n}\n" for n in range(10_001)), "more than 10,000 students"),
    ],
    ids=["unknown", "twice", "empty", "long"],
)
def test_a_table_that_will_not_do(cli, text, reason):
    Path("r.csv").write_text(text)
    status, _, error = cli("course policies --roster r.csv")
    assert (status, reason in error, Path("policies").exists()) == (2, True, False)
