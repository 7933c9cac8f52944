"""Files as people save them give the clean table, or an error that names the cause."""

import contextlib
import datetime
import gzip
import io
import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from surveys import survey
from typer.testing import CliRunner

import jaxgrowth as jg
from jaxgrowth.cli import app
from jaxgrowth.io import containers, delimited

TEXT = """id,age,length,weight,site,date
007,1,10.5,950,Åland,2020-01-31
008,2,NA,1200,None,2020-02-01
010,3,30,2500,,
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "008", "010"],
        "age": [1, 2, 3],
        "length": [10.5, None, 30],
        "weight": [950, 1200, 2500],
        "site": ["Åland", "None", None],
        "date": np.array(["2020-01-31", "2020-02-01", "NaT"], "datetime64[us]"),
    }
)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
GROWTH = jg.Model("length ~ von_bertalanffy(age)", "K ~ sex + (1|site)")


def dated(first, second):
    return TEXT.replace("2020-01-31", first).replace("2020-02-01", second)


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name.replace("_", "."), member)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


CELLS = [
    ["Survey 2020"],
    [],
    list(EXPECTED),
    ["007", 1, 10.5, 950, "Åland ", datetime.date(2020, 1, 31)],
    ["008", 2, "n/a", 1200, "None", datetime.datetime(2020, 2, 1)],
    ["010", "3", 30, 2500],
]
SPELLINGS = {
    **{name: TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "blank rows": TEXT.replace("\n", "\n\n,,,,,\n"),
    "empty columns": TEXT.replace("\n", ",,\n"),
    "titles": "Survey 2020\nExported:,2021-01-01\n\n" + TEXT,
    "tabs": TEXT.replace(",", "\t"),
    "padding": TEXT.replace(",", " , "),
    "quotes": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in TEXT.splitlines()),
    "decimal commas": EUROPEAN,
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "thousands with points": EUROPEAN.replace("1200", "1.200").replace("2500", "2.500"),
    "thousands with commas": TEXT.replace("1200", '"1,200"'),
    "thousands with spaces": EUROPEAN.replace("1200", "1\xa0200"),
    **{
        f"missing as {word}": TEXT.replace("NA", word)
        for word in ("", ".", "-", "n/a", "#N/A", "null", "unknown")
    },
    "day first": dated("31.01.2020", "1.2.2020"),
    "month first": dated("1/31/20", "2/1/20"),
    "month names": dated("31-Jan-20", '"February 1, 2020"'),
    "Excel's days": dated("43861", "43862"),
    "packed dates": dated("20200131", "20200201"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(fish_csv=TEXT, notes_txt="Read me"),
    "Excel": workbook(fish=CELLS),
    "zipped Excel": zipped(fish_xlsx=workbook(fish=CELLS)),
    "Parquet": EXPECTED.to_parquet(),
}


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        (tmp_path / "fish").write_bytes(content.encode() if isinstance(content, str) else content)
        return jg.read_table(tmp_path / "fish", **options)

    return written


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(name, read):
    pd.testing.assert_frame_equal(read(SPELLINGS[name]), EXPECTED)


@pytest.mark.parametrize(
    "name", ["utf-8", "blank rows", "titles", "padding", "quotes", "thousands with commas"]
)
def test_the_parser_of_large_files_agrees(name, read, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    monkeypatch.setattr(delimited, "SAMPLE", 7 if name in ("titles", "blank rows") else 3)
    pd.testing.assert_frame_equal(read(SPELLINGS[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (TEXT.encode("cp1252"), "read as Windows-1252, which gives 'Åland'"),
        (TEXT.replace("NA", "-9"), "In length, -9 was read as missing"),
        (EXPECTED.fillna({"length": -999}).to_parquet(), "In length, -999 was read as missing"),
        (TEXT.replace("date\n", "date\n,years,cm,g,,\n"), "row of units"),
        (TEXT + "Total,6,40.5,4650,,\nSD,1,9,830,,\nSource: a survey,,,,,\n", "Rows of totals"),
        (TEXT.replace("2500,,", "2500"), "fewer fields than the header: 1, from line 4"),
    ],
    ids=range(6),
)
def test_a_repair_is_announced(content, warning, read):
    with pytest.warns(jg.FitWarning, match=warning):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause", "options", "first"),
    [
        ('weight\n"1,234"\n', "decimal mark or a thousands separator.*decimal=", {"decimal": ","}, 1.234),
        ("weight;age\n1.234;1\n", "decimal=", {"decimal": ","}, 1234),
        ("weight,age\n1.234,1\n987,2\n", "decimal=", {"decimal": "."}, 1.234),
        (
            ("site,age\n" + "Байкал" + ",1\n").encode("cp1251"),
            "Line 2.*encoding=",
            {"encoding": "cp1251"},
            "Байкал",
        ),
        (workbook(a=[["x"], [1]], b=[["x"], [2]]), "several sheets: 'a' and 'b'.*sheet=", {"sheet": "b"}, 2),
        (zipped(a_csv="x\n1", b_csv="x\n2"), "several tables.*member=", {"member": "b.csv"}, 2),
        ("2001,2002\n5,6\n", "no row of column names.*header=", {"header": 1}, 5),
    ],
    ids=range(7),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, cause, options, first, read):
    with pytest.raises(jg.DataError, match=cause):
        read(content)
    assert read(content, **options).iloc[0, 0] == first


def test_a_date_that_could_be_read_two_ways_is_reported_and_never_used(read):
    content = "a,b,from,to\n1,2,01/02/2020,01/03/2020\n"
    with pytest.warns(jg.FitWarning, match="dates= or --dates"):
        table = read(content)
    columns = {"initial": "a", "final": "b", "time": ("from", "to"), "per": "day"}
    with pytest.raises(jg.DataError, match="day or the month"):
        jg.ageing.growth_rates(table, **columns)
    serial = table.assign(**{"from": 43862, "to": 43866})
    for dated, days in ((read(content, dates="dmy"), 29), (read(content, dates="mdy"), 1), (serial, 4)):
        assert jg.ageing.growth_rates(dated, **columns).absolute[0] == 1 / days


def test_labels_are_kept_apart_or_joined_with_notice(read):
    with pytest.warns(jg.FitWarning, match="reading 'f' as 'F'"):
        assert list(read("sex,n\nF,1\nf ,1\nF,1\n").sex) == ["F"] * 3
    with pytest.warns(jg.FitWarning, match=r"1\.1 and 1\.10 were read as one number"):
        read("station\n1.1\n1.10\n")
    table = read(
        "station,square,tag,temp\n1.1,37E8,12345678901234567,-9\n1.10,38E9,12345678901234568,4\n",
        text="Station",
    )
    assert table.to_numpy().tolist() == [
        ["1.1", "37E8", "12345678901234567", -9],
        ["1.10", "38E9", "12345678901234568", 4],
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x00\x00", "damaged"),
        (gzip.compress(TEXT.encode())[:-9], "damaged"),
        (EXPECTED.to_parquet()[:-9], "not a whole Parquet file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (b"age,age \n1,2\n", "more than one column named 'age'"),
        (b"age,length\n1,10,5\n2,20,5\n", "Line 2 .* more fields"),
        (b"age,length\n1,10\n2,20,5\n", "Line 3 .* more fields"),
        (b"length\n10,5\n20,5\n", "as many fields.*separator="),
        (b'age,length\n1,"10\n2,20\n', "line 2 .* quote is left open"),
    ],
    ids=range(10),
)
def test_files_that_cannot_be_read(content, cause, read):
    with pytest.raises(jg.DataError, match=cause):
        read(content)


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(jg.DataError, match="Cannot read"):
            jg.read_table(path)


def test_a_file_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(sparse := io.BytesIO())
    with pytest.raises(jg.DataError, match="spans too many cells"):
        read(sparse.getvalue())
    monkeypatch.setattr(containers, "MAX_BYTES", 10_000)
    for content in (gzip.compress(1000 * TEXT.encode()), zipped(fish_csv=1000 * TEXT)):
        with pytest.raises(jg.DataError, match="when unpacked"):
            read(content)


@pytest.mark.parametrize(
    "name",
    ["utf-8", "utf-16", "titles", "thousands with points", "month names", "gzip", "zip", "Excel", "Parquet"],
)
def test_a_spoilt_file_gives_a_table_or_our_own_error(name, read):
    rng, whole, tables = np.random.default_rng(0), SPELLINGS[name], 0
    whole = whole.encode() if isinstance(whole, str) else whole
    pieces = [
        b"",
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b" ",
        b"-9",
        b".",
        b"1e999",
        b"/",
        "²".encode(),
        b"9" * 30,
    ]
    for _ in range(250):
        content = bytearray(whole)
        for place in rng.integers(len(whole), size=rng.integers(1, 4)):
            content[place : place + rng.choice([0, 1, 1, 9])] = pieces[rng.integers(len(pieces))]
        with (
            contextlib.suppress(jg.JaxgrowthError),
            warnings.catch_warnings(action="ignore", category=jg.FitWarning),
        ):
            tables += isinstance(read(bytes(content)), pd.DataFrame)
    assert tables < 250


def test_names_may_differ_in_case_spacing_accents_and_units():
    fish = survey()
    expected, renamed = (
        jg.fit(GROWTH, fish),
        fish.rename(columns={"length": "Length (mm)", "age": "Âge", "sex": "SEX", "site": "Site "}),
    )
    fit = jg.fit(GROWTH, renamed)
    assert fit.params.equals(expected.params) and fit.predict(renamed).equals(expected.predict(fish))
    for response in ("`Length (mm)`", "length_mm"):
        assert (
            jg.fit(jg.Model(f"{response} ~ von_bertalanffy(Âge)", GROWTH.formulas[1]), renamed).loglik
            == expected.loglik
        )
    with pytest.raises(jg.DataError, match=r"could be any of 'Length \(mm\)' and 'Length \(cm\)'"):
        jg.fit(GROWTH, renamed.assign(**{"Length (cm)": 1}))


@pytest.mark.parametrize(
    ("column", "value", "text"),
    [
        ("age", 99, "code for missing"),
        ("length", 9999, "code for missing"),
        ("length", -999, "stands for a missing value"),
        ("age", -9, "cannot be negative"),
        ("age", "10+", "'10\\+': that is a plus group"),
    ],
)
def test_codes_and_plus_groups_are_never_fitted(column, value, text):
    fish = survey().astype({column: object})
    fish.loc[7, column] = value
    with pytest.raises(jg.DataError, match=f"row 7, holds .*{text}"):
        jg.fit(GROWTH, fish)


def test_millimetres_among_centimetres_draw_a_warning(read):
    fish = survey()
    mixed = fish.assign(length=fish.length.where(fish.year > 2000, fish.length / 10))
    with pytest.warns(jg.FitWarning, match="length looks like millimetres mixed with centimetres"):
        read(mixed.to_csv(index=False))
    with pytest.warns(jg.FitWarning, match="millimetres mixed"):
        jg.fit(jg.Model("weight ~ allometric(length)"), mixed)


@pytest.mark.parametrize("other", [pl.from_pandas, pa.Table.from_pandas], ids=["Polars", "Arrow"])
def test_other_libraries_tables_go_wherever_a_dataframe_does(other):
    fish, at = survey(), pd.DataFrame({"sex": ["F", "M"]})
    fit, before = jg.fit(GROWTH, fish), fish.copy()
    annuli = jg.datasets.simulate_oneida().query("sex == 'female'").reset_index(drop=True)
    seasons = pd.DataFrame({"month": range(1, 13), "temperature": 20})
    for table, call in (
        (fish, lambda t: jg.fit(GROWTH, t).params),
        (fish, lambda t: jg.fit_many(jg.Model(GROWTH.formulas[0]), t, "sex")["F"].params),
        (fish, fit.predict),
        (fish, lambda t: jg.simulate(fit, jg.studies.Design(rows=t))),
        (fish, lambda t: jg.compare([fit], folds=2, by=t["year"])),
        (fish, lambda t: jg.ageing.age_length_key(t, bins=50).apply(t).table),
        (at, fit.forms),
        (at, lambda t: jg.analysis.age_at_length(fit, 300, at=t)),
        (at, lambda t: jg.analysis.at_age(fit, ages=[2], at=t)),
        (annuli, lambda t: jg.analysis.increments(t).mean),
        (seasons, lambda t: jg.population.project(jg.population.sheepshead_minnow(), t).summary),
    ):
        pd.testing.assert_frame_equal(call(other(table)), call(table))
    assert fish.equals(before)
    ordered = pl.from_pandas(fish).with_columns(
        pl.col("sex").cast(pl.Enum(["M", "F"])), pl.col("site").cast(pl.Categorical)
    )
    assert "K[sex=F]" in jg.fit(GROWTH, ordered).params.index


def test_commands_take_the_options_and_write_tables(tmp_path):
    fish = survey().replace({"sex": {"F": "=F", "M": "[bold]M\x1b"}})
    fish.to_csv(tmp_path / "fish.csv", sep=";", decimal=",", index=False, encoding="cp1250")
    arguments = ["fit", str(tmp_path / "fish.csv"), GROWTH.formulas[0], "--by", "sex", "--no-cache"]
    result = CliRunner().invoke(
        app, [*arguments, "--decimal", ",", "--missing", "10", "--output", str(tmp_path / "out.csv")]
    )
    assert "[bold]M\\x1b" in result.stdout
    written = pd.read_csv(tmp_path / "out.csv")
    assert (written.sex[0], written.n.sum()) == ("'=F", (fish.age != 10).sum())
    assert CliRunner().invoke(app, [*arguments, "--output", "out.xls"]).exit_code == 2


def test_a_written_table_reads_back_and_runs_nothing(tmp_path):
    table = pd.DataFrame(
        {"=x": ["=1+1", "-2.5", "@é", " +A1", "-"], "y": [-1, np.inf, np.nan, 0.125, 4]},
        pd.Index(list("abcde"), name="k"),
    )
    for kind in ("csv", "json", "parquet"):
        jg.write_table(table, tmp_path / f"t.{kind}")
    text = pd.read_csv(tmp_path / "t.csv")
    assert list(text["'=x"]) == ["'=1+1", "-2.5", "'@é", "' +A1", "-"]
    np.testing.assert_array_equal(text.y, table.y)
    assert json.loads((tmp_path / "t.json").read_text())[:2] == [
        {"k": "a", "=x": "=1+1", "y": -1},
        {"k": "b", "=x": "-2.5", "y": None},
    ]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), table.reset_index())


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("id,age,length,note\nA1,NA,-,\nA2,2,300,\nA3,3,350,\n", 3),
        (",age,length\n\nA1,10+,NA\nA2,2,300\nA3,3,350\n", 3),
        ("Lake:,Erie,\nYear:,2019,\n\nid,age,length\nA1,2,300\nA2,2,300\nA3,3,350\nA4,3,340\n", 4),
        ("area,age,length\nN,1,100\nW,2,300\nSE,3,350\n", 3),
    ],
)
def test_no_fish_is_taken_for_a_header_or_a_total(content, rows, read):
    assert read(content)[["age", "length"]].shape == (rows, 2)
    with pytest.raises(jg.DataError, match="no row of column names"):
        read("F,1,200\nM,2,300\n")


def test_a_workbooks_own_numbers_and_merged_cells(read):
    book = openpyxl.Workbook()
    for row in (["year", "weight"], [2020, 1.234], [None, "2,5"]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(content := io.BytesIO())
    assert read(content.getvalue()).to_numpy().tolist() == [[2020, 1.234], [2020, 2.5]]


def test_a_code_for_missing_changes_no_other_value(read):
    with pytest.warns(jg.FitWarning, match="In sst, -999"):
        table = read("id,square,sst,change\n001,37E8,-1.2,-9\n-9,-9,-999,-10\n")
    assert table.astype(object).fillna("").to_numpy().tolist() == [
        ["001", "37E8", -1.2, -9],
        ["", "", "", -10],
    ]
