"""From a site's download to its import. STORAGE_ENV_CLASS=100 grades that many in each, in full."""

import csv
import os
import re
from dataclasses import replace
from pathlib import Path

import pytest

from storage_agents.course import ASSIGNMENTS, grade_class
from storage_agents.course.collecting import archives
from storage_agents.course.collecting.submissions import collected

from . import made_up
from .conftest import HEADER
from .made_up import own_work, zipped

SITES = ["Canvas", "Moodle", "Blackboard"]
FULL_SIZE = int(os.environ.get("STORAGE_ENV_CLASS", 0))
WORK = own_work()


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write(root, files):
    for name, content in files.items():
        Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        Path(root, name).write_bytes(made_up.as_bytes(content))
    return Path(root)


@pytest.mark.parametrize("site", SITES)
def test_a_made_up_class(command, request, site):
    kinds = range(len(made_up.ways(None)))
    if not FULL_SIZE:  # each site gets a third of the ways, and someone who hands in nothing
        request.getfixturevalue("one_check")
        kinds = [*kinds[SITES.index(site) : -1 : 3], -1]
    people = made_up.students(site, FULL_SIZE or len(kinds), kinds)
    roster, key = made_up.roster(site, people)
    originals = {"download.zip": zipped(made_up.download(site, people)), "roster.csv": roster}
    write(".", originals)
    options = {
        "Canvas": ["--canvas", "import.csv", "--column", "storage"],
        "Moodle": ["--moodle", "import.csv"],
        "Blackboard": ["--due", "2031-03-02 16:59"],
    }[site]
    line = "grade policies download.zip --roster roster.csv --variant-from roster --jobs 1"
    report = command(*line.split(), "--key", key, "--out", "all.csv", "--json", *options).json()

    assert {name: Path(name).read_bytes() for name in originals} == originals
    assert {file.name for file in Path().iterdir()} <= {*originals, "all.csv", "import.csv"}
    assert len(report["submissions"]) == sum(bool(each.files) for each in people)
    assert [each["number"] for each in report["missing"]] == [
        each.number for each in people if not each.files
    ]
    rows = {row["number"]: row for row in table("all.csv")}
    assert len(table("all.csv")) == len(people)
    most = "100" if FULL_SIZE else "10"
    for each in people:
        row = rows[each.number]
        assert (row["points"], row["variant"]) == (most if each.right else "0", each.key), row
        # Its earlier attempt is a nearer rival than a starter, so the note names that.
        resubmitted = site == "Blackboard" and each.late and "starter" in each.words
        assert re.search("later attempt" if resubmitted else each.words, " ".join(row.values())), (
            row
        )
        assert each.first in row["name"]
        assert row["late"] == (("yes" if each.late else "no") if each.files else "")
        assert not any(re.search(r"(^|;)\s*[=+@-]", cell) for cell in row.values())

    of_100 = {s.number: "100" if s.right else "0" for s in people}  # the roster's maximum
    if site == "Canvas":
        possible, *imported = table("import.csv")
        assert list(possible.values()) == ["Points Possible", "", "", "", "", "100"]
        assert ",".join(possible) == "Student,ID,SIS User ID,SIS Login ID,Section,Storage (4711)"
        assert {(r["ID"], r["SIS User ID"]): r["Storage (4711)"] for r in imported} == {
            (s.number, s.key): of_100[s.number] if s.files else "EX" for s in people
        }
    elif site == "Moodle":
        imported = table("import.csv")
        assert "Last modified (grade)" in imported[0]
        assert {r["Identifier"]: r["Grade"] for r in imported} == {
            f"Participant {s.number}": of_100[s.number] if s.files else "" for s in people
        }


def sorted_out(path, **options):
    """Each student's number with their files' names, or None if the path is one submission."""
    with collected(ASSIGNMENTS["policies"], path, **options) as download:
        found = [
            (s.number, sorted(archives.contents(s.entries).names)) for s in download.submissions
        ]
        return sorted(found) if download.is_class else None


STAMP = "attempt_2031-03-01-10-00-00"
CANVAS = {"lee_1_11_policies.py": WORK, "lee_LATE_2_12_policies-1.py": WORK}
TWO = [("1", ["policies.py"]), ("2", ["policies-1.py"])]
LAYOUTS = [
    (CANVAS, TWO),
    ({f"wrapper/{name}": WORK for name in CANVAS} | {"__MACOSX/._wrapper": ""}, TWO),
    ({"submissions.zip": zipped(CANVAS)}, TWO),
    (
        CANVAS | {"handout.md": "", "x_3_text.html": "", "policies.py": WORK},
        [*TWO, ("3", ["text.html"])],
    ),
    (
        {"a.zip": zipped(CANVAS), "b/x_3_13_a.py": WORK, "b/y_late_4_14_a.py": WORK},
        [*TWO, ("3", ["a.py"]), ("4", ["a.py"])],
    ),
    ({"LATE_anon_aB3x9_11_a.pdf": ""}, [("anon_aB3x9", ["a.pdf"])]),
    (
        {
            "Ann Lee_7_assignsubmission_file_/sub/a.py": WORK,
            "Ann Lee_7_assignsubmission_onlinetext_/onlinetext.html": "",
            "Ann Lee_8_assignsubmission_file_policies.py": WORK,
        },
        [("7", ["onlinetext.html", "sub/a.py"]), ("8", ["policies.py"])],
    ),
    (
        {f"policies_1_{user}_{STAMP}_a.py": WORK for user in ("ann_lee", "lee", "500")},
        [("500", ["a.py"]), ("ann_lee", ["a.py"]), ("lee", ["a.py"])],
    ),
    (
        {"ann.zip": zipped({"a.py": WORK}), "bo.py": WORK, "cy/a.pdf": "", "di.zip": "broken"},
        [
            ("ann", ["ann.zip", "ann.zip/a.py"]),
            ("bo", ["bo.py"]),
            ("cy", ["a.pdf"]),
            ("di", ["di.zip"]),
        ],
    ),
    (
        {"a/policies.py": WORK, "a/run_1_2_x.py": WORK, "a/run_2_2_x.py": WORK, "b/a.py": WORK},
        [("a", ["policies.py", "run_1_2_x.py", "run_2_2_x.py"]), ("b", ["a.py"])],
    ),
    ({"policies.py": WORK, "scratch.py": WORK, "old.zip": zipped({"a.py": WORK})}, None),
    ({"policies.py": WORK, "run_1_2_a.png": "", "run_1_3_a.png": ""}, None),
    ({"policies-1.py": WORK, "policies (2).py": WORK}, None),
]


@pytest.mark.parametrize(("files", "expected"), LAYOUTS)
def test_whose_file_is_whose(tmp_path, files, expected):
    assert sorted_out(write(tmp_path / "folder", files)) == expected
    assert sorted_out(write(tmp_path, {"all.zip": zipped(files)}) / "all.zip") == expected


def test_the_roster_settles_a_name_that_ends_in_digits(tmp_path):
    write(tmp_path, {"team_2_1001_52001_policies.py": WORK})
    assert sorted_out(tmp_path, known={"1001"}) == [("1001", ["policies.py"])]


@pytest.mark.usefixtures("one_check")
def test_variants_and_the_import_from_the_names_alone(cli):
    write("in", {"lee_1001_7_policies.py": own_work("1001"), "lee_LATE_1002_8_a.pdf": ""})
    status, output, _ = cli("grade policies in --variant-from number --canvas c.csv --jobs 1")
    assert (status, "Late." in output) == (0, True)
    assert [(r["ID"], r["policies"]) for r in table("c.csv")[1:]] == [("1001", "10"), ("1002", "0")]
    alone = cli("grade policies in/lee_1001_7_policies.py --variant-from number --json").json()
    assert (alone["points"], alone["number"]) == (10, "1001")


def test_a_moodle_group_is_not_the_student_with_its_number(cli):
    write("in", {f"{who}_assignsubmission_file/a.pdf": "" for who in ("Team B_1", "Bo Ek_2")})
    Path("r.csv").write_text("Identifier,Full name\nParticipant 1,Ann Lee\nParticipant 2,Bo Ek\n")
    result = cli("grade policies in --roster r.csv --moodle m.csv --jobs 1 --json")
    assert result.json()["missing"] == [{"name": "Ann Lee", "number": "1"}]
    assert [(r["Full name"], r["Grade"]) for r in table("m.csv")] == [
        ("Bo Ek", "0"),
        ("Ann Lee", ""),
    ]
    assert "leaves out these, so enter them by hand: Team B_1" in result.err


def three_quarters():
    """Work that earns 10 of 13.33 marks under the settings that this writes."""
    Path("s.toml").write_text(HEADER + "[policies.simulation]\nmarks = 3.33333333")
    return WORK.partition("def simulated")[0]


@pytest.fixture
def two_checks(monkeypatch):
    whole = ASSIGNMENTS["policies"]
    monkeypatch.setitem(ASSIGNMENTS, "policies", replace(whole, checks=whole.checks[2:]))


@pytest.mark.usefixtures("two_checks")
def test_canvas_gets_grades_out_of_its_own_maximum(cli):
    write("in", {"lee_1_5_policies.py": three_quarters()})
    Path("r.csv").write_text(
        "Student,ID,SIS User ID,SIS Login ID,Section,Quiz (1),Storage (2)\n"
        "    Points Possible,,,,,5.00,22.00\nLee,1,,,A,4,\nEk,2,,,A,3,7.00\n"
    )
    line = "grade policies in --roster r.csv --settings s.toml --canvas c.csv --jobs 1 --out g.csv"
    assert "c.csv, out of 22" in cli(f"{line} --column Storage").out
    assert [row["Storage (2)"] for row in table("c.csv")] == ["22", "16.5", "7.00"]
    assert "no column 'policies', so the grades are not scaled" in cli(line).err


GERMAN = """\
ID,Vollständiger Name,E-Mail-Adresse,Status,Bewertung,Bestwertung,Bewertung kann geändert werden,\
Zuletzt geändert (Abgabe),Zuletzt geändert (Bewertung),Feedback als Kommentar
Teilnehmer/in1,Ann Lee,a@x.org,Zur Bewertung abgegeben,,"22,00",Ja,"1. März 2031, 16:59",-,
Teilnehmer/in2,Bo Ek,b@x.org,Keine Abgabe,"3,00","22,00",Ja,-,"2. März 2031, 09:00",- gut
"""
FRENCH_AND_BLIND = """\
Identifiant;Statut;Note;Note maximale;La note peut être modifiée;Dernière modification (note)
Participant1;Remis pour évaluation;;22,00;Oui;-
Participant2;Pas de travail remis;;22,00;Oui;-
"""
ENGLISH = "Identifier,Grade,Maximum Grade\nParticipant 1,,22.00\nParticipant 2,,22.00\n"


@pytest.mark.usefixtures("two_checks")
@pytest.mark.parametrize(
    ("sheet", "headings", "graded"),
    [
        (GERMAN, "ID|Zuletzt geändert (Bewertung)|Bewertung", ["Teilnehmer/in1", "", "16,5"]),
        (
            FRENCH_AND_BLIND,
            "Identifiant|Dernière modification (note)|Note",
            ["Participant1", "", "16,5"],
        ),
        (ENGLISH, "Identifier|Last modified (grade)|Grade", ["Participant 1", "", "16.5"]),
    ],
    ids=["German", "French", "English"],
)
def test_moodle_gets_its_own_headings_and_maximum(cli, sheet, headings, graded):
    write(".", {"in/Ann Lee_1_assignsubmission_file/policies.py": three_quarters(), "r.csv": sheet})
    report = cli(
        "grade policies in --roster r.csv --settings s.toml --moodle m.csv --jobs 1 --json"
    )
    assert report.json()["submissions"][0]["late"] is None
    (first, second), headings = table("m.csv"), headings.split("|")
    assert ([first[name] for name in headings], second[headings[-1]]) == (graded, "")
    assert len(first) == 4  # a column of comments would overwrite those on the site


def test_a_moodle_scale_is_refused(cli):
    sheet = "Identifier,Grade,Scale\nParticipant 1,,Pass\n"
    write(".", {"in/A_1_assignsubmission_file/a.pdf": "", "r.csv": sheet})
    assert "grades on a scale" in cli("grade policies in --roster r.csv --moodle m.csv").err


@pytest.mark.usefixtures("one_check")
def test_feedback_files_and_work_to_review(cli):
    files = {"a.b/policies.py": made_up.script(solved=True), "a_b/policies.py": made_up.script()}
    write("in", files | {"c/policies.py": "def closed_form(capacity): import absent"})
    assert "Review 1 by hand" in cli("grade policies in --feedback out --jobs 1").out
    assert [row["review"].partition(" closed_form(")[0] for row in table("gradebook.csv")] == [
        "",
        "",
        "The grader could not run closed-form (10 marks).",
    ]
    texts = {file.name: file.read_text("utf-8-sig") for file in Path("out").iterdir()}
    assert texts.keys() == {"a_b-feedback.txt", "a_b_-feedback.txt", "c-feedback.txt"}
    assert "Total: 10 of 10\n\nanswers.md is missing." in texts["a_b-feedback.txt"]
    assert "No module named 'absent'" in texts["c-feedback.txt"]
    assert not re.search("shipped|could not run", "".join(texts.values()))


def test_one_output_that_cannot_be_written_keeps_the_others_as_they_were(cli):
    write(".", {"in/a_1_5_a.pdf": "", "in/b_2_6_a.pdf": "", "g.csv": "old"})
    Path("out/b_2-feedback.txt").mkdir(parents=True)
    assert cli("grade policies in --out g.csv --feedback out --jobs 1").status == 2
    assert (Path("g.csv").read_text(), len(list(Path("out").iterdir()))) == ("old", 1)


def test_grade_class_lists_the_absent_last(tmp_path):
    write(tmp_path, {"in/b/a.pdf": "", "in/c/a.pdf": "", "r.txt": "a\nB\n"})
    grades = grade_class("policies", tmp_path / "in", roster=tmp_path / "r.txt", jobs=1)
    assert [(g.number, g.handed_in, "Not on the roster" in g.note) for g in grades] == [
        ("b", True, False),
        ("c", True, True),
        ("a", False, False),
    ]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--roster other.csv", "No submission's number, such as '1', is in the column 'ID'"),
        ("--roster other.csv --out other.csv", "named twice"),
        ("--roster other.csv --key Nummer", "the columns are 'Name', 'ID'"),
        ("--key ID", "add --roster"),
        ("--variant-from roster", "needs --roster"),
        ("--moodle m.csv", "needs a download from Moodle"),
        ("--canvas c.csv", "Two submissions have the number '1'"),
        ("--out other.csv/x.csv", "is a file, not a folder"),
        ("--due 2031-03-01", "Blackboard"),
        ("--due Friday", "as in '2031-03-01 17:00'"),
        ("--feedback in/out", "a folder outside in"),
        ("--feedback other.csv", "is a file"),
        ("--jobs 100000", "at most 256"),
    ],
)
def test_a_mistake_is_refused_before_any_grading(cli, options, reason):
    write(".", {"in/lee_1_5_a.pdf": "", "in/ek_1_6_a.pdf": "", "other.csv": "Name,ID\nAnn,77\n"})
    status, output, error = cli(f"grade policies in {options}")
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert reason in error


def test_a_damaged_download_is_refused(cli):
    Path("in.zip").write_bytes(zipped(CANVAS)[:-30])
    assert cli("grade policies in.zip")[::2] == (2, "in.zip is damaged, or is not a zip.\n")


@pytest.mark.parametrize(
    ("extra", "problem"),
    [
        ({"big.py": bytes(2**23)}, "larger than 4 MB"),
        ({f"data/{n}.txt": "" for n in range(600)}, "limit of 500 files"),
        ({"2.zip": zipped({"3.zip": zipped({"4.zip": zipped({"a.py": ""})})})}, "inside 3 other"),
    ],
)
def test_past_a_limit_the_rest_is_still_read(tmp_path, extra, problem):
    write(tmp_path, {"1.zip": zipped(extra | {"policies.py": WORK})})
    with archives.listing(tmp_path) as entries:
        files, _, (found,) = archives.contents(entries)
    assert problem in found
    assert WORK.encode() in [file.content for file in files]


def test_the_limits_on_the_total_size_and_on_entries(tmp_path, monkeypatch):
    write(tmp_path, {"1.zip": zipped({f"{n}.py": bytes(2**20) for n in range(5)})})
    monkeypatch.setattr(archives, "_MOST_MB", 2)
    with archives.listing(tmp_path) as entries:
        assert len(archives.contents(entries).files) == 2
    monkeypatch.setattr(archives, "MOST_ENTRIES", 4)
    with pytest.raises(ValueError, match="more than 4 files"):
        sorted_out(tmp_path / "1.zip")
