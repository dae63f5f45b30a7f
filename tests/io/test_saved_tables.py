"""Each kind's table gives the same mission however it was saved, or a message that names the cause."""

import csv
import datetime
import io
import json
import math
import re
import zipfile

import openpyxl
import pytest

import rpo_opt as rpo
from rpo_opt.io.examples import examples, self_contained
from rpo_opt.io.tables.reading import read_table
from rpo_opt.missions.geo_servicing.mission import Client

LISTS = [
    ("inspection_one", "targets"),
    ("circumnavigation_published", "targets"),
    ("fleet_twelve", "targets"),
    ("fleet_twelve", "vehicles"),
    ("campaign_nineteen", "clients"),
    ("assembly_eighteen", "vehicles"),
    ("cluster_three", "vehicles"),
]
HEADER = ["name", "x", "y", "z", "dwell"]


def flat(keys, prefix=""):
    """An entry's cells by heading, as the manual describes them."""
    cells = {}
    for key, value in keys.items():
        if key == "tools":
            cells[key] = "; ".join(f"{task} = {time}" for task, time in value.items())
        elif isinstance(value, dict):
            cells |= flat(value, f"{key}_")
        elif key in ("position", "velocity"):
            cells |= {"v" * (key == "velocity") + axis: part for axis, part in zip("xyz", value, strict=True)}
        elif isinstance(value, str) and value.endswith(" rad"):
            cells[f"{prefix}{key}_rad"] = float(value[:-4])
        else:
            cells[prefix + key] = value
    return cells


def delimited(rows, delimiter=",", mark=".", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [f"{cell:.17E}".replace(".", mark) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    return text.getvalue().encode(encoding)


def workbook(rows, edit=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if edit:
        edit(book.active)
    book.save(file)
    return file.getvalue()


def untidy(rows):
    header = [f" {heading.upper().replace('_', ' ')}\xa0" for heading in rows[0]]
    return [["Übersicht, March; draft"], [], header, [""] * len(header), *rows[1:], []]


def rewritten(raw, pattern, replacement):
    """A workbook with its first sheet's XML edited, for what openpyxl cannot write."""
    source, file = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("sheet1.xml"):
                content, count = re.subn(pattern, replacement, content, count=1)
                assert count
            archive.writestr(name, content)
    return file.getvalue()


FORMS = [
    lambda rows: delimited(rows, encoding="utf-8-sig"),
    lambda rows: delimited(rows, "\t", encoding="utf-16"),
    lambda rows: delimited(rows, "\t", ",", "utf-16-le"),
    lambda rows: delimited(untidy(rows), encoding="utf-16-be"),
    lambda rows: delimited(untidy(rows), ";", ",", "cp1252"),
    lambda rows: delimited(rows, ",", ","),
]


@pytest.fixture
def read(tmp_path):
    def read(content, row_class=rpo.Target, name="t.xlsx", sheet=""):
        (tmp_path / name).write_bytes(content)
        return read_table(tmp_path / (name + sheet), row_class)

    return read


@pytest.mark.parametrize(("example", "key"), LISTS)
def test_every_form_gives_the_same_mission(tmp_path, example, key):
    mission = rpo.load(examples()[example])
    keys = mission.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    entries = [flat(entry) for entry in keys[key]]
    header = list({heading: None for entry in entries for heading in entry})
    rows = [header, *([entry.get(heading, "") for heading in header] for entry in entries)]

    def loaded(name, content):
        (tmp_path / name).write_bytes(content)
        (tmp_path / "m.json").write_text(json.dumps(keys | {key: name}))
        return rpo.load(tmp_path / "m.json")

    for form in FORMS:
        assert loaded("t.csv", form(rows)) == mission
    # openpyxl writes 16 digits.
    rounded = [[float(f"{cell:.16g}") if isinstance(cell, float) else cell for cell in row] for row in rows]
    assert loaded("t.xlsx", workbook(untidy(rows))) == loaded("t.csv", delimited(rounded))


def test_tables_of_any_form_are_written_inline(tmp_path):
    text = self_contained(examples()["fleet_twelve"])
    keys = text[: text.index("[[")] if "[[" in text else text
    keys = re.sub(r"(?ms)^(targets|vehicles) *= *\[.*?^\]", "", keys)
    (tmp_path / "m.toml").write_text(f'targets = "t.xlsx"\nvehicles = "v.txt"\n{keys}', "utf-16")
    (tmp_path / "t.xlsx").write_bytes(workbook([["name", "x", "y", "z", "task"], ["a", 0, 200, 0, "a b"]]))
    (tmp_path / "v.txt").write_text("name,x,y,z,dry_mass,propellant,isp,tools\nv,0,900,0,9,1,200,a b = 1 h")
    (tmp_path / "inline.toml").write_text(self_contained(tmp_path / "m.toml"), "utf-8")
    expected = rpo.load(tmp_path / "m.toml")
    for name in ("t.xlsx", "v.txt"):
        (tmp_path / name).unlink()
    assert rpo.load(tmp_path / "inline.toml") == expected


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("longitude", cell) for cell in ["-75.2", "284.8", "75.2 W", "75.2°W", "W75.2", "75,200 west"]),
        *(("longitude_deg", cell) for cell in ["-75.2", "75.2° w", "284.8 E", "284.8E", "75.2 deg W"]),
        ("Longitude (°E)", "-75.2"),
        ("Longitude (deg W)", "75.2"),
        ("longitude_deg_west", "284.8 E"),
    ],
)
def test_longitudes_agree_to_the_last_digit(read, heading, cell):
    (client,) = read(f"name;{heading};operation\nTürksat;{cell};repair".encode("cp1252"), Client, "t.csv")
    assert (client.name, client.longitude) == ("Türksat", math.radians(284.8))


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("longitude", "-75 W", "both a minus sign and W"),
        ("longitude", "75 N", "no unit of longitude"),
        ("longitude", "400", "more than a full turn"),
        ("longitude", "1.309", "degrees or in radians"),
        ("longitude_rad", "2 W", "disagrees"),
        ("longitude_w", "75 deg", "disagrees"),
    ],
)
def test_doubtful_longitudes_are_refused(read, heading, cell, message):
    with pytest.raises(rpo.InputError, match=message):
        read(f"name,{heading},operation\na,{cell},repair".encode(), Client, "t.csv")


def test_a_move_keeps_its_sign():
    client = Client(name="a", longitude="75 W", operation="reposition", moves_by="-12 deg")
    assert (client.longitude, client.moves_by) == (math.radians(285), math.radians(-12))


@pytest.mark.parametrize(("name", "page"), [("Луч", "cp1251"), ("Łódź", "cp1250"), ("ひまわり", "cp932")])
def test_code_pages_are_not_guessed(read, name, page):
    with pytest.raises(rpo.InputError, match=r"line 2 .*code pages differ.*Save the file as UTF-8"):
        read(f"name,x,y,z\n{name},1,2,3".encode(page), name="t.csv")


def test_a_formula_gives_its_saved_result(read):
    raw = workbook([HEADER, ["a", 1.234, 0, 0, "=2*60"]])
    (target,) = read(rewritten(raw, rb"<v ?/>|<v></v>", b"<v>120</v>"))
    assert (target.position[0], target.dwell) == (1.234, 120)


def test_a_cell_is_read_as_its_format_shows_it(read):
    def edit(sheet):
        sheet["A2"].number_format, sheet["B2"].number_format = "000", '0.0" km"'

    (target,) = read(workbook([HEADER, [7, 1.25, 0, 0]], edit))
    assert (target.name, target.position[0]) == ("007", 1250)


def test_a_wrong_size_cuts_nothing_off(read):
    raw = workbook([HEADER, ["a", 1, 0, 0, 5], ["b", 2, 0, 0, 6]])
    assert read(rewritten(raw, b'ref="A1:E3"', b'ref="A1:D2"')) == read(raw)


@pytest.mark.parametrize(
    ("dwell", "message"),
    [
        ("=2*60", "the formula has no saved result"),
        ("#DIV/0!", 'the cell holds the error "#DIV/0!"'),
        (datetime.date(2026, 5, 1), "the cell holds a date"),
        ("4:00", '"4:00" could be in hours or in minutes'),
        (True, '"true" is not a number'),
        ("1,500", '"1,500" is ambiguous'),
    ],
)
def test_cells_with_no_number_are_refused(read, dwell, message):
    with pytest.raises(rpo.InputError, match=f"line 2: column dwell: {message}"):
        read(workbook([HEADER, ["a", 1.5, 0, 0, dwell]]))


def test_merged_cells_count_only_inside_the_table(read):
    rows = [["Viewpoints"], HEADER, ["a", 1, 0, 0, 60], ["b", 2, 0, 0]]
    assert read(workbook(rows, lambda sheet: sheet.merge_cells("A1:E1"))) == read(workbook(rows[1:]))
    with pytest.raises(rpo.InputError, match="line 4: column dwell: the cell is merged"):
        read(workbook(rows, lambda sheet: sheet.merge_cells("E3:E4")))


def test_sheets_are_picked_by_their_columns_or_by_name(read):
    def adding(*rows):
        return lambda sheet: list(map(sheet.parent.create_sheet("Old", 0).append, rows))

    rows = [HEADER, ["new", 1, 0, 0]]
    assert read(workbook(rows, adding(["About", "this"])))[0].name == "new"
    both = workbook(rows, adding(HEADER, ["old", 1, 0, 0]))
    assert read(both, sheet="#old")[0].name == "old"
    with pytest.raises(rpo.InputError, match=r'could each be meant.*"t\.xlsx#Old"'):
        read(both)
    with pytest.raises(rpo.InputError, match='no sheet is named "New"'):
        read(both, sheet="#New")


def test_unusable_workbooks_are_explained(read):
    raw = workbook([HEADER, ["a", 1, 0, 0]])
    for content, message in [
        (raw[:2000], "damaged"),
        (rewritten(raw, b"</sheetData>", b""), "damaged"),
        (rewritten(raw, b"</sheetData>", b" " * 21_000_000), "unpacks to more than"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"an \.xls workbook"),
        (workbook([]), "no rows"),
    ]:
        with pytest.raises(rpo.InputError, match=message):
            read(content)
