"""A made-up class for `policies`, as its students would save it and as each site would send it."""

import csv
import io
import itertools
import json
import re
import zipfile
from typing import NamedTuple

from storage_agents.course import Settings
from storage_agents.course.handouts import folder_files

# A right answer that is not the shipped one. Each student's constants go above it.
OWN_ANSWER = """
def least_generation(storage, net):
    room = (STORAGE_CAPACITY - storage) / CHARGE_EFFICIENCY
    held = DISCHARGE_EFFICIENCY * storage
    if net >= room:
        return 0, room, 0
    if net >= 0:
        return 0, net, 0
    if net >= -held:
        return 0, 0, -net
    return min(GENERATION_CAPACITY, -net - held), 0, held


def least_loss(storage, net):
    room = (STORAGE_CAPACITY - storage) / CHARGE_EFFICIENCY
    power = np.clip(net + GENERATION_CAPACITY, -DISCHARGE_EFFICIENCY * storage, room)
    return np.clip(power - net, 0, GENERATION_CAPACITY), max(power, 0), max(-power, 0)


def closed_form(capacity):
    alpha = CHARGE_EFFICIENCY * DISCHARGE_EFFICIENCY
    theta = (1 / CHARGE_EFFICIENCY - DISCHARGE_EFFICIENCY) / (2 * LAPLACE_SCALE)
    tail = -math.expm1(-GENERATION_CAPACITY / LAPLACE_SCALE)
    return LAPLACE_SCALE / 2 * tail * (1 - alpha) / (1 - alpha / math.exp(theta * capacity))


def simulated_generation(slots=200_000, seed=0):
    level, used = 0.0, []
    for delta in np.random.default_rng(seed).laplace(0, LAPLACE_SCALE, slots).tolist():
        g, c, d = least_generation(level, delta)
        level = level + c * CHARGE_EFFICIENCY - d / DISCHARGE_EFFICIENCY
        used.append(g)
    return np.mean(used)
"""


def script(variant=None, solved=False):
    return folder_files("policies", variant, solved, Settings())["policies.py"].decode()


def own_work(variant=None):
    return script(variant).partition("def ")[0] + OWN_ANSWER


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, as_bytes(content))
    return buffer.getvalue()


def notebook(*sources):
    cells = [{"cell_type": "markdown", "source": ["def closed_form(: my notes"]}]
    cells += [{"cell_type": "code", "source": each.splitlines(True)} for each in sources]
    return json.dumps({"nbformat": 4, "cells": cells})


def ways(key):
    """Each way to hand in: the files, whether they are right, and words that the row must hold."""
    work, starter = own_work(key), script(key)
    wrong = work.replace("return 0, net, 0", "return 0, 0, 0").replace("/ 2 * tail", "* tail")
    line = f"line {work.count(chr(10)) + 1}"
    mac = {
        "hw/policies.py": work,
        "__MACOSX/hw/._policies.py": b"\0\5\26\7",
        "hw/.ipynb_checkpoints/policies-checkpoint.py": wrong,
        "hw/venv/lib/site-packages/x/policies.py": wrong,
    }
    helped = {"policies.py": "from mine import *", "mine-1.py": f"{work}input()\n"}
    cells = ("%matplotlib inline\n!pip install nothing", "%%bash\nrm -r x", work, "1\nunknown")
    return [
        ({"policies.py": work, "answers.md": "Mine."}, True, ""),
        ({"Policies.PY": work}, True, "Policies.PY"),
        ({"policies-2.py": work}, True, "policies-2.py"),
        ({"policies (1).py": work, "policies.py": starter}, True, "untouched starter"),
        ({"policies.py.txt": work}, True, "policies.py.txt"),
        ({"policies.py": work.replace("\n", "\r\n").encode("utf-16")}, True, ""),
        ({"policies.py": f"# Zoë\n{work}".encode("cp1252", "replace")}, True, ""),
        ({"Untitled3.ipynb": notebook(*cells), "policies.py": starter}, True, "cell 5, line 2"),
        ({"policies.py": f"%matplotlib inline\n!pip install numpy\n{work}"}, True, ""),
        ({"policies.py": f"{work}name = input()\n"}, True, f"EOFError.*{line}"),
        ({"policies.py": f"from google.colab import drive\n{work}"}, True, "google.*line 1"),
        ({"policies.py": f"{work}print(result)\n"}, True, f"NameError.*{line}"),
        ({"policies.py": f"{work}print 'done'\n"}, True, f"SyntaxError.*{line}"),
        ({"policies.py": wrong, "policies-1.py": work}, True, "policies-1.py, not policies.py"),
        ({"my work.zip": zipped(mac)}, True, "my work.zip/hw/policies.py"),
        ({"a.zip": zipped({"b.zip": zipped({"..\\..\\policies.py": work})})}, True, "b.zip"),
        ({"20310001_7_policies.py": work}, True, "20310001_7_policies.py"),
        (helped, True, "mine.py"),
        ({"policies.py": script(key, solved=True)}, True, "the shipped solution's"),
        ({"work.zip": zipped(mac)[:200]}, False, "work.zip is damaged"),
        ({"report.pdf": b"%PDF-1.7"}, False, "missing.*report.pdf"),
        ({"policies.py": starter}, False, "not written yet"),
        ({"policies.py": "raise ValueError('=1+1;=2')"}, False, "does not define"),
        ({}, False, "Nothing was handed in"),
    ]


NAMES = [
    ("Ann", "Lee"),
    ("Ann", "Lee"),
    ("Zoë", "Núñez-García"),
    ("Jean_Luc", "O'Neil"),
    ("明", "李"),
    (".", "Kumar"),
    ("=SUM(A1)", "+Late"),
]


class Student(NamedTuple):
    first: str
    last: str
    number: str  # the site's own
    key: str  # the university's, which the variant comes from
    late: bool
    files: dict
    right: bool
    words: str


def students(site, size, kinds):
    """`kinds` picks from `ways`, over and over."""
    made = []
    for place, kind in zip(range(size), itertools.cycle(kinds)):
        key = f"0{4200 + place}"
        number = f"s_{place}" if site == "Blackboard" else str(1001 + place)
        names = NAMES[place % len(NAMES)]
        made.append(Student(*names, number, key, place % 5 == 1, *ways(key)[kind]))
    return made


def download(site, people):
    """The files of the site's zip."""
    files, uploads = {}, itertools.count(52001)
    for each in people:
        for name, content in each.files.items():
            if site == "Canvas":
                who = re.sub(r"\W", "", f"{each.last}{each.first}".lower()) + "_LATE" * each.late
                files[f"{who}_{each.number}_{next(uploads)}_{name}"] = content
            elif site == "Moodle":
                who = f"{each.first} {each.last}".replace("_", " ")
                files[f"{who}_{each.number}_assignsubmission_file/{name}"] = content
            else:
                start = f"Storage_HW 1_{each.number}_attempt_2031-03-0"
                receipt = f"Name: {each.first} {each.last} ({each.number})\nAssignment: Storage\n"
                files[f"{start}{2 + each.late}-16-59-00.txt"] = receipt
                files[f"{start}{2 + each.late}-16-59-00_{name}"] = content
                if each.right and each.late:  # an earlier attempt, for another system
                    files[f"{start}1-09-00-00_policies.py"] = own_work()
    return files


def roster(site, people):
    """The site's export, and the name of its column of keys."""
    rows = []
    for each in people:
        if site == "Canvas":
            rows.append([f"{each.last}, {each.first}", each.number, each.key, "", "A", "EX"])
        elif site == "Moodle":
            status = "Submitted for grading" + " - 2 hours late" * each.late
            who = [f"Participant {each.number}", f"{each.first} {each.last}", each.key]
            rows.append([*who, status if each.files else "No submission", "", "100.00", "-"])
        else:
            rows.append([each.last, each.first, each.number, each.key])
    header, key = {
        "Canvas": ("Student,ID,SIS User ID,SIS Login ID,Section,Storage (4711)", "SIS User ID"),
        "Moodle": (
            "Identifier,Full name,ID number,Status,Grade,Maximum Grade,Last modified (grade)",
            "ID number",
        ),
        "Blackboard": ("Last Name,First Name,Username,Student ID", "Student ID"),
    }[site]
    if site == "Canvas":
        rows[:0] = [[""] * 5 + ["Manual Posting"], ["    Points Possible", *[""] * 4, "100"]]
    text = io.StringIO()
    csv.writer(text, delimiter="\t" if site == "Blackboard" else ",").writerows(
        [header.split(","), *rows]
    )
    return text.getvalue().encode("utf-16" if site == "Blackboard" else "utf-8-sig"), key
