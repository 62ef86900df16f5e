"""Real logs, and one of them in each form that people save."""

import argparse
import csv
import datetime as dt
import io
import random
import re
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt
from odf import opendocument
from odf import table as odf_table
from odf import text as odf_text

import repaircore as rc
from repaircore._remedies import spelled
from repaircore.cli.flags import as_flag
from repaircore.cli.log_options import add_log_options, load_log
from repaircore.data.reading.formats.sources import open_table

EXTERNAL = Path(__file__).parents[3] / "shared/data/external"
HEADER = ["system", "time", "event"]


def external(name):
    if not EXTERNAL.is_dir():
        pytest.skip("../shared/data/external is absent")
    return EXTERNAL / f"{name}.csv"


def plain_rows(path):
    return [row[:3] for row in csv.reader(path.read_text().splitlines())][1:]


def as_log(rows):
    system, time, event = zip(*rows, strict=True)
    return rc.EventLog([float(t) for t in time], event, system)


def command(source, *flags):
    parser = argparse.ArgumentParser()
    add_log_options(parser)
    with spelled(as_flag):
        return load_log(str(source), parser.parse_args(flags))


@pytest.fixture(params=["engines", "air_conditioners"])
def rows(request):
    """The engines, and a bundled log with fractions, PMs and ends that needs no external file."""
    if request.param == "engines":
        return plain_rows(external("off_road_engines"))
    log = rc.datasets.load("air_conditioners")
    events = ["pm" if i % 5 == 0 else "failure" for i in range(len(log))]
    rows = [[s, str(t + 0.25), e] for s, t, e in zip(log.system, log.time, events, strict=True)]
    return rows + [[system, "3000.25", "end"] for system in log.systems]


def text(rows, header=HEADER, **dialect):
    file = io.StringIO()
    csv.writer(file, **{"lineterminator": "\n"} | dialect).writerows([header, *rows])
    return file.getvalue()


def spell(rows, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return [[s, f"{float(t):,.2f}".translate(marks), e] for s, t, e in rows]


def remarks(rows, remark):
    return text([[*row, remark] for row in rows], [*HEADER, "remark"])


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def typed(rows):
    return [[int(s), float(t), e] for s, t, e in rows]


WORDS = {"failure": "Breakdown", "pm": "preventive", "end": "Censored"}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"]
FORMS = {
    **{name: lambda r, name=name: remarks(r, "geprüft €").encode(name) for name in ENCODINGS},
    "cp1251": lambda r: remarks(r, "ремонт").encode("cp1251"),
    "cp932": lambda r: remarks(r, "ポンプ").encode("cp932"),
    "crlf": lambda r: text(r, lineterminator="\r\n"),
    "cr": lambda r: text(r, lineterminator="\r"),
    "no last newline": lambda r: text(r).rstrip(),
    "semicolon": lambda r: text(r, delimiter=";"),
    "tab": lambda r: text(r, delimiter="\t"),
    "excel unicode text": lambda r: text(r, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "sep line": lambda r: "sep=;\n" + text(r, delimiter=";"),
    "all quoted": lambda r: text(r, quoting=csv.QUOTE_ALL),
    "trailing delimiter": lambda r: text([[*row, ""] for row in r]),
    "decimal comma": lambda r: text(spell(r, "", ","), delimiter=";"),
    "quoted decimal comma": lambda r: text(spell(r, "", ",")),
    "1,234.50": lambda r: text(spell(r, ",", ".")),
    "1.234,50": lambda r: text(spell(r, ".", ","), delimiter=";"),
    "1 234,50": lambda r: text(spell(r, "\u202f", ","), delimiter=";"),
    "1'234.50": lambda r: text(spell(r, "'", "."), delimiter=";"),
    "title": lambda r: "Engine log, site 4\nDate:,2021-03-04\n\n" + text(r),
    "blank rows": lambda r: "\n" + text(r).replace("\n", "\n\n,,\n  \n"),
    "upper case": lambda r: text(r).upper(),
    "stray spaces": lambda r: text(r).replace(",", " , ").replace("\n", " \n "),
    "usual words": lambda r: text(
        [[s, t, WORDS[e]] for s, t, e in r], ["Asset ID", "Hours", "Type"]
    ),
    "other columns": lambda r: text(
        [[i, e, 9.5, t, s] for i, (s, t, e) in enumerate(r)],
        ["", "event", "cost", "time", "system"],
    ),
    "remarks over lines": lambda r: remarks(r, 'a 6" hose, split;\nnew one, fitted, tested, ok'),
    "shuffled": lambda r: text(random.Random(0).sample(r, len(r))),
    "excel": lambda r: workbook(Log=[HEADER, *typed(r)]),
    "excel with a title": lambda r: workbook(
        About=[["Exported on Monday"]], Log=[["Engines"], [], HEADER, *r[:9], [], *typed(r[9:])]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_equals_the_clean_log(rows, form, tmp_path):
    content = FORMS[form](rows)
    path = tmp_path / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert rc.read_log(path) == as_log(rows)


@pytest.mark.parametrize(
    "source",
    [
        lambda r: pd.DataFrame(typed(r), columns=HEADER),
        lambda r: pd.DataFrame(typed(r), columns=HEADER).convert_dtypes().set_index("system"),
        lambda r: pd.DataFrame(r, columns=HEADER).astype("category"),
        lambda r: pl.DataFrame(typed(r), schema=HEADER, orient="row"),
        lambda r: dict(zip(HEADER, zip(*r, strict=True), strict=True)),
        lambda r: io.StringIO(text(r)),
        lambda r: io.BytesIO(text(r).encode()),
        as_log,
    ],
    ids=["pandas", "index", "categories", "polars", "dict", "text file", "binary file", "log"],
)
def test_each_source_in_memory_equals_the_clean_log(rows, source):
    assert rc.read_log(source(rows)) == as_log(rows)


@pytest.mark.parametrize(("mark", "decimal"), [(",", "."), (".", ",")])
def test_whole_thousands_need_the_decimal_mark(mark, decimal):
    rows = plain_rows(external("off_road_engines"))
    spelt = [[s, f"{int(float(t)):,}".replace(",", mark), e] for s, t, e in rows]
    content = text(spelt, delimiter=";").encode()
    with pytest.raises(rc.DataError, match="decimal="):
        rc.read_log(content)
    assert rc.read_log(content, decimal=decimal) == as_log(
        [s, int(float(t)), e] for s, t, e in rows
    )


@pytest.mark.parametrize(
    "name",
    [
        "amc_ambassador",
        "braking_grids",
        "dump_truck",
        "off_road_engines",
        "proschan_fleet",
        "transformers",
        "two_optima",
        "valve_seats",
    ],
)
def test_published_logs_need_no_options(name):
    assert rc.read_log(external(name)) == as_log(plain_rows(external(name)))


@pytest.mark.parametrize("name", rc.datasets.names())
def test_bundled_files_need_no_options(name):
    path = Path(rc.datasets.__file__).parent / "bundled" / f"{name}.csv"
    assert rc.read_log(path) == rc.datasets.load(name) == command(name)


def test_each_refusal_of_the_excavator_file_names_the_next_flag():
    path, flags = external("excavator_work_orders"), []
    for hint, more in [
        ("--time BscStartDate", ["--time", "BscStartDate"]),
        ("--event PMType", ["--event", "PMType"]),
        (
            r"'PM01' \(5,216\), 'PM02' \(153\).*--events PM01=",
            ["--events", "PM01=failure,*=ignore"],
        ),
    ]:
        with pytest.raises(rc.DataError, match=hint):
            command(path, *flags)
        flags += more
    log = command(path, *flags)
    orders = pd.read_csv(path, parse_dates=["BscStartDate"]).query("PMType == 'PM01'")
    days = (orders.BscStartDate - orders.groupby("Asset").BscStartDate.transform("min")).dt.days
    assert log.systems == tuple("ABCDE") and log.unit == "days"
    assert sorted(log.time[log.event == "failure"]) == sorted(days[days > 0])


def test_the_broken_line_of_the_excavator_file_is_a_bad_row():
    codes = "PM01=failure,PM02=pm,PM04=ignore,PM05=ignore,PM06=ignore,PM13=ignore"
    arguments = [external("excavator_work_orders"), "--time=BscStartDate", "--event=PMType"]
    with pytest.raises(rc.DataError, match=r"line 3454: .*--on-bad-rows skip"):
        command(*arguments, "--events", codes)
    log = command(*arguments, "--events", codes, "--on-bad-rows", "skip")
    assert any(note.startswith("Skipped 1 bad row; line 3454") for note in log.notes)


def test_the_sheet_is_asked_for_when_two_could_be_the_log():
    content = workbook(North=[["hours"], [5]], South=[["hours"], [7]])
    with pytest.raises(rc.DataError, match='sheet="North"'):
        rc.read_log(content)
    assert rc.read_log(content, sheet="south").time.tolist() == [7]


def test_a_bare_column_anywhere_on_a_sheet():
    assert rc.read_log(workbook(Log=[[], [None, 5], [None, 7]])).time.tolist() == [5, 7]


def test_a_bad_row_of_a_sheet_has_the_sheets_number():
    with pytest.raises(rc.DataError, match="row 5: the time 'soon'"):
        rc.read_log(workbook(Log=[[], ["Title"], ["hours"], [5], ["soon"]]))


def test_flags_do_what_keywords_do(tmp_path):
    path = tmp_path / "log.csv"
    lines = "Wann;Wer;Was;Last;Halle\n03.04.2021;Ž;1;1,500;7\n05.04.2021;B;2;2,250;8\n"
    path.write_bytes(lines.encode("cp852"))
    flags = (
        "--time Wann --system Wer --event Was --events 1=failure --events 2=pm:oil --dayfirst "
        "--start Ž=01.04.2021,B=02.04.2021 --end 2021-04-11 --unit hours --encoding cp852 "
        "--decimal , --covariates Last --categories Halle"
    )
    assert command(path, *flags.split()) == rc.EventLog(
        [48, 240, 72, 216],
        ["failure", "end", "pm:oil", "end"],
        ["Ž", "Ž", "B", "B"],
        covariates={"Last": {"Ž": 1.5, "B": 2.25}, "Halle": {"Ž": "7", "B": "8"}},
    )


@pytest.mark.parametrize(("flag", "ages"), [("--gaps", [5, 8]), ("--no-gaps", [3, 5])])
def test_flags_for_gaps_and_absent_columns(flag, ages, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("unit,tbf,type\nA,5,x\nB,3,y\n")
    assert command(path, "--time=tbf", "--no-system", "--no-event", flag) == rc.EventLog(ages)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["no-such-log.csv"], "no file .* halfbeak"),
        (["halfbeak", "--events", "PM01"], "write it as in --events"),
        (["halfbeak", "--events", "a=pm,a=end"], "two values"),
        (["halfbeak", "--end", "soon"], "--end"),
    ],
)
def test_bad_flags(arguments, message):
    with pytest.raises(rc.DataError, match=message):
        command(*arguments)


def xlsx(cells, merges=(), formats=None):
    """A workbook of `cells` by row and column, from 0. Text from = on is an uncomputed formula."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for (i, j), value in cells.items():
        cell = book.active.cell(i + 1, j + 1, value)
        if formats and (i, j) in formats:
            cell.number_format = formats[i, j]
    for top, left, bottom, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(file)
    return file.getvalue()


def xls(cells, merges=(), formats=None):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Log")
    for (i, j), value in cells.items():
        usual = {dt.datetime: "yyyy-mm-dd", dt.timedelta: "[h]:mm"}.get(type(value), "General")
        style = xlwt.easyxf(num_format_str=(formats or {}).get((i, j), usual))
        if value == "#REF!":
            sheet.row(i).set_cell_error(j, value)
        else:
            sheet.write(i, j, value / dt.timedelta(1) if usual == "[h]:mm" else value, style)
    for top, left, bottom, right in merges:
        sheet.merge(top, bottom, left, right)
    book.save(file)
    return file.getvalue()


def ods_cell(value):
    if isinstance(value, dt.datetime):
        return odf_table.TableCell(valuetype="date", datevalue=value.isoformat())
    if isinstance(value, dt.timedelta):
        hours, minutes = divmod(value // dt.timedelta(minutes=1), 60)
        return odf_table.TableCell(valuetype="time", timevalue=f"PT{hours}H{minutes}M00S")
    if not isinstance(value, str):
        return odf_table.TableCell(valuetype="float", value=value)
    if value.startswith("="):
        return odf_table.TableCell(formula=f"of:{value}")
    cell = odf_table.TableCell(valuetype="string")
    cell.addElement(odf_text.P(text=value))
    return cell


def ods(cells, merges=()):
    book, file = opendocument.OpenDocumentSpreadsheet(), io.BytesIO()
    sheet, row, line = odf_table.Table(name="Log"), -1, None
    spans = {(a, b): (c - a + 1, d - b + 1) for a, b, c, d in merges}
    for (i, j), value in sorted(cells.items()):
        if i > row + 1:
            sheet.addElement(blank := odf_table.TableRow(numberrowsrepeated=i - row - 1))
            blank.addElement(odf_table.TableCell(numbercolumnsrepeated=16384))
        if i > row:
            sheet.addElement(line := odf_table.TableRow())
            row, column = i, -1
        if j > column + 1:
            line.addElement(odf_table.TableCell(numbercolumnsrepeated=j - column - 1))
        line.addElement(cell := ods_cell(value))
        column = j
        if (i, j) in spans:
            cell.setAttribute("numberrowsspanned", spans[i, j][0])
            cell.setAttribute("numbercolumnsspanned", spans[i, j][1])
    book.spreadsheet.addElement(sheet)
    book.write(file)
    return file.getvalue()


def grid(*rows):
    return {(i, j): c for i, row in enumerate(rows) for j, c in enumerate(row) if c is not None}


def rewritten(content, change):
    """An .xlsx workbook with a change to the XML of its sheet."""
    source, file = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            part = source.read(name)
            copy.writestr(name, change(part.decode()) if "worksheets/" in name else part)
    return file.getvalue()


def contents(source):
    """The header, the numbers of the rows, and the columns."""
    with open_table(source, dict.fromkeys(HEADER), None, None, None) as table:
        ((numbers, columns),) = table.batches(range(len(table.header)), [])
        return table.header, numbers.tolist(), list(map(list, columns))


each_format = pytest.mark.parametrize("save", [xlsx, xls, ods])


@each_format
def test_each_workbook_format_equals_the_clean_log(rows, save):
    assert rc.read_log(save(grid(["Engines"], [], HEADER, *typed(rows)))) == as_log(rows)


@each_format
def test_dates_durations_and_errors_arrive_as_such(save):
    row = ["#REF!", dt.datetime(2021, 3, 4, 6), dt.timedelta(hours=1234, minutes=30), 7, "a<b&c"]
    header = ["asset", "date", "run", "crew", "remark"]
    assert contents(save(grid(header, row))) == (header, [2], [[cell] for cell in row])


@each_format
def test_merged_cells_are_filled_but_a_merged_title_is_no_header(save):
    cells = grid(["Hours"], ["asset", "hours"], ["A", 5], [None, 7], [], ["B", 9], [None, 11])
    found = contents(save(cells, [(0, 0, 0, 1), (2, 0, 4, 0)]))
    assert found == (["asset", "hours"], [3, 4, 6, 7], [["A", "A", "B", None], [5, 7, 9, 11]])


@pytest.mark.parametrize("save", [xlsx, ods])
def test_a_formula_without_a_value_is_refused_only_where_it_is_used(save):
    with pytest.raises(rc.DataError, match=r"row 3: column 'time' holds a formula.*save it"):
        rc.read_log(save(grid(HEADER, ["A", 5, "failure"], ["=A2", "=B2+1", "=C2"])))
    log = rc.read_log(save(grid([*HEADER, "twice"], ["A", 5, "failure", "=2*B2"])))
    assert log.time.tolist() == [5]


def test_computed_formulas_give_their_values():
    def compute(xml):
        xml = re.sub(r"(A2\+2</f>)<v ?/>", r"\1<v>7</v>", xml.replace("<v></v>", "<v/>"))
        return xml.replace('<c r="A4"', '<c r="A4" t="str"')

    content = rewritten(xlsx(grid(["time"], [5], ["=A2+2"], ['=""'])), compute)
    assert rc.read_log(content).time.tolist() == [5, 7]


@pytest.mark.parametrize("save", [xlsx, xls])
@pytest.mark.parametrize("code", ["h:mm", "hh:mm:ss;@"])
def test_a_time_of_day_format_keeps_its_days_with_a_warning(save, code):
    content = save(grid(["hours"], [0.5], [60.25]), formats={(1, 0): code, (2, 0): code})
    with pytest.warns(rc.RepaircoreWarning, match="format.*row 3 was read as 1446 hours"):
        assert rc.read_log(content).time.tolist() == [12, 1446]


@pytest.mark.parametrize("save", [xlsx, xls])
def test_times_of_day_are_not_taken_for_ages_in_silence(save):
    content = save(grid(["time"], [0.25], [0.5]), formats={(1, 0): "h:mm", (2, 0): "h:mm"})
    with pytest.warns(rc.RepaircoreWarning, match="times of day.*time="):
        rc.read_log(content)


@pytest.mark.parametrize(
    ("save", "corner"), [(xlsx, (1048575, 16383)), (ods, (1048575, 16383)), (xls, (65535, 255))]
)
def test_a_value_in_the_far_corner_costs_little(save, corner):
    content = save(grid(["asset", "hours"], ["A", 5]) | {corner: "x"})
    contents(content)  # loads the libraries
    tracemalloc.start()
    found = contents(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[1:] == ([2, corner[0] + 1], [["A", None], [5, None], [None, "x"]])
    assert peak < 30e6


def test_stray_formats_are_no_cells():
    strays = dict.fromkeys([(0, 16383), (1048575, 1)], "0.00")
    content = xlsx(grid(["asset", "hours"], ["A", 5]) | dict.fromkeys(strays), formats=strays)
    assert contents(content) == (["asset", "hours"], [2], [["A"], [5]])


def test_values_scattered_over_a_sheet_are_refused():
    with pytest.raises(rc.DataError, match="scatters or repeats 3,000 values"):
        rc.read_log(xlsx({(i, i): i for i in range(3000)}))


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("><", ">\n  <"),
    ],
    ids=["no places", "prefix", "indented"],
)
def test_sheets_as_other_programs_write_them(change):
    content = rewritten(xlsx(grid(["asset", "hours"], ["A", 5], ["B", 7.5])), change)
    assert contents(content) == (["asset", "hours"], [2, 3], [["A", "B"], [5, 7.5]])


def test_long_ids_in_a_workbook_keep_their_digits():
    ids = (str(2**53), str(2**53 + 1))
    content = xlsx(grid(["system", "time"], [1000, 5], [1001, 7]))
    content = rewritten(content, lambda x: x.replace(">1000<", f">{ids[0]}<"))
    content = rewritten(content, lambda x: x.replace(">1001<", f">{ids[1]}<"))
    assert rc.read_log(content).systems == ids
    assert rc.read_log(ods(grid(["system", "time"], [2**53, 5], [2**53 + 1, 7]))).systems == ids


@each_format
def test_a_workbook_cut_short_is_refused(save):
    content = save(grid(HEADER, ["A", 5, "failure"]))
    with pytest.raises(rc.DataError, match="isn't a readable workbook"):
        rc.read_log(content[: len(content) // 4])


def test_a_table_can_be_read_again_after_a_part_of_it():
    content = ("Title\n\nsystem,time\n" + "A,5\n" * 80_000 + "A,5,6\n").encode()
    with open_table(content, dict.fromkeys(HEADER), None, None, None) as table:
        next(table.batches([1], []))
        for _ in range(2):
            lines = [line for numbers, _ in table.batches([1], [0]) for line in numbers]
            assert lines == list(range(4, 80_004)) and table.broken == [(80_004, 3)]


def named(names, page):
    """The log of systems with these names, and the warnings that reading it gave."""
    content = text([[name, 5, "failure"] for name in names.split(",")]).encode(page)
    with warnings.catch_warnings(record=True, action="always") as caught:
        return set(rc.read_log(content).systems), [str(w.message) for w in caught]


WESTERN = "Pümpe;Kühler,Größe 2;Öl;Bomba nº 1,Compresión;Pompe à eau,Générateur;Kværn,Blåser"
WESTERN += ";Estação,Válvula;Ø 50,20 °C,5 m³/h;Müller,José,Peña;O’Neil – 2;Cœur;Þór,Suðurá;10 µm"


@pytest.mark.parametrize(
    ("page", "names"),
    [
        *(("cp1252", names) for names in WESTERN.split(";")),
        ("cp1251", "Насос 1,Насос 2"),
        ("cp1251", "КОМПРЕССОР №1,Вентилятор"),
        ("cp932", "ポンプ1,ポンプ2"),
        ("cp932", "圧縮機,送風機"),
        ("gbk", "水泵1,压缩机,风机"),
        ("cp950", "壓縮機,風機,馬達"),
    ],
)
def test_code_pages_that_are_plain_from_a_few_names(page, names):
    assert named(names, page) == (set(names.split(",")), [])


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Ä,Ö"),
        ("cp1252", "µP"),
        ("cp1251", "БелАЗ 1,КамАЗ 2"),
        ("cp1250", "Čerpadlo,Měnič,Jeřáb"),
        ("cp1252", "Ü-1,ÄÖ"),
        ("cp1252", "É1,É2"),
        ("cp1251", "ТП-1,ТП-2"),
        ("cp1250", "Sprężarka,Młyn"),
        ("cp932", "ﾎﾟﾝﾌﾟ1,ﾎﾟﾝﾌﾟ2"),
        ("cp932", "1号機,2号機"),
        ("gbk", "泵1,泵2"),
        ("gbk", "1号泵,2号泵"),
        ("cp949", "펌프,압축기,송풍기"),
    ],
)
def test_code_pages_that_are_likely_from_a_few_names(page, names):
    assert named(names, page)[0] == set(names.split(","))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1251", "К-1,Н-2"),
        ("cp1251", "А-1,Б-1"),
        ("cp1250", "Čerpadlo 1,Čerpadlo 2"),
        ("cp1250", "Dmychadlo,Měnič,Hořák"),
        ("cp1253", "Αντλία,Συμπιεστής"),
        ("cp1255", "משאבה,מדחס"),
        ("cp866", "Насос,Компрессор"),
        ("koi8-r", "Насос,Компрессор"),
        ("cp850", "Kühler,Gebläse"),
        ("cp949", "펌프1,펌프2"),
        ("cp950", "泵1,泵2"),
        ("euc-jp", "ポンプ,圧縮機"),
    ],
)
def test_names_are_right_or_else_shown_in_a_warning(page, names):
    systems, said = named(names, page)
    if systems != set(names.split(",")):
        assert len(said) == 1 and "encoding=" in said[0]
        assert any(name in said[0] for name in systems) or "\\x" in said[0]


def test_a_wide_sheet_may_number_its_systems():
    log = rc.read_log(b"101,102\n10,15\n30,\n", wide="columns")
    assert (log.systems, log.time.tolist()) == (("101", "102"), [10, 30, 15])
