"""What other programs and libraries write, where it differs from what they seem to write."""

import datetime as dt
import io
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import repaircore as rc

LOG = [["system", "time"], ["A", 10], ["A", 35]]
DATES = [["system", "date"], ["A", dt.datetime(2021, 1, 11)], ["A", dt.datetime(2021, 2, 5)]]


def xlsx(change=lambda book: None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(file)
    return file.getvalue()


def archive(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as zipped:
        for name, content in parts.items():
            zipped.writestr(name, content)
    return file.getvalue()


def rewritten(content, old, new):
    """Replace some text in the name and the content of each part of a workbook."""
    source = zipfile.ZipFile(io.BytesIO(content))
    return archive(
        {n.replace(old, new): source.read(n).decode().replace(old, new) for n in source.namelist()}
    )


def ods(hidden="", **sheets):
    """Write a workbook in which a cell (type, text) is stored as that type."""

    def cell(value):
        if isinstance(value, tuple):
            return f'<t:table-cell o:value-type="{value[0]}" o:{value[0]}-value="{value[1]}"/>'
        return f'<t:table-cell o:value-type="string" o:string-value="{value}"/>'

    spaces = " ".join(
        f'xmlns:{name[0]}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("table", "office", "style")
    )
    body = '<s:style s:name="off"><s:table-properties t:display="false"/></s:style>'
    for name, rows in sheets.items():
        body += f'<t:table t:name="{name}" t:style-name="{"off" if name == hidden else "on"}">'
        body += "".join(f"<t:table-row>{''.join(map(cell, row))}</t:table-row>" for row in rows)
        body += "</t:table>"
    return archive({"content.xml": f"<o:document {spaces}>{body}</o:document>"})


def ages(source, **options):
    return rc.read_log(source, **options).time.tolist()


def test_dates_of_the_1904_system_are_the_same_days():
    source = xlsx(lambda book: setattr(book, "epoch", CALENDAR_MAC_1904), Log=DATES)
    assert ages(source, start="2021-01-01") == [10, 35]


@pytest.mark.parametrize("built_in", [27, 31, 36, 55, 57, 58])
def test_east_asian_date_formats_are_dates(built_in):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "time")
        sheet.write_column(1, 0, [44207, 44232], book.add_format({"num_format": 14}))
    source = rewritten(file.getvalue(), 'numFmtId="14"', f'numFmtId="{built_in}"')
    assert ages(source, start="2021-01-01") == [10, 35]


def with_formula(column, *value):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([["system", "time", "remark"], ["A", 0], ["A", 35]]):
            sheet.write_row(i, 0, row)
        sheet.write_formula(2, column, "=B2+100", None, *value)
    return file.getvalue()


def test_a_formula_stored_as_zero_is_refused_only_if_it_awaits_computing_and_is_used():
    with pytest.raises(rc.DataError, match="row 3: column 'time' holds a formula"):
        rc.read_log(with_formula(1))
    assert ages(with_formula(1, 100)) == [0, 100]
    assert ages(with_formula(2)) == [0, 35]
    assert ages(rewritten(with_formula(1), ' fullCalcOnLoad="1"', "")) == [0, 0]


def with_hidden_sheet(kind, shown):
    old = [["system", "time"], ["B", 99]]
    if kind == "ods":
        return ods("Old", Log=shown, Old=old)
    if kind != "xls":
        return xlsx(lambda book: setattr(book["Old"], "sheet_state", kind), Log=shown, Old=old)
    book, file = xlwt.Workbook(), io.BytesIO()
    for name, rows in {"Log": shown, "Old": old}.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "Old")
        for (i, j), value in np.ndenumerate(np.array(rows, object)):
            sheet.write(i, j, value)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["hidden", "veryHidden", "xls", "ods"])
def test_a_hidden_sheet_is_read_only_by_name(kind):
    assert ages(with_hidden_sheet(kind, LOG)) == [10, 35]
    source = with_hidden_sheet(kind, [["Pump", "Laufzeit"], *LOG[1:]])
    with pytest.raises(rc.DataError, match=r"'Old' looks like a log, but it is hidden.*\"Log\""):
        rc.read_log(source)
    assert ages(source, system="Pump", time="Laufzeit") == [10, 35]
    assert ages(source, sheet="Old") == [99]


@pytest.mark.parametrize("part", ["workbook", "styles", "sharedStrings"])
def test_the_parts_of_a_workbook_may_have_any_name(part):
    source = rewritten(xlsx(Log=DATES), f"{part}.xml", f"{part}2.xml")
    assert ages(source, start="2021-01-01") == [10, 35]


@pytest.mark.parametrize("name", ["\ue000pump", "\ue0001.5"])
def test_a_name_may_begin_with_a_private_character(name):
    assert rc.read_log(xlsx(Log=[LOG[0], [name, 5]])).systems == (name,)


@pytest.mark.parametrize("shown_as", ["[h]:mm", "[h]:mm:ss", "h:mm", "yyyy-mm-dd"])
@pytest.mark.parametrize("huge", [1e10, -1e10, 1e300])
def test_a_huge_time_on_another_sheet_does_no_harm(shown_as, huge):
    def change(book):
        book["Other"]["A1"].number_format = shown_as

    assert ages(xlsx(change, Log=LOG, Other=[[huge]])) == [10, 35]


@pytest.mark.parametrize("cell", [("date", "20211-01-05"), ("time", "PT99999999999999H")])
def test_an_ods_time_out_of_range_is_one_bad_row(cell):
    source = ods(Log=[DATES[0], ["A", ("date", "2021-01-11")], ["A", cell]])
    with pytest.raises(rc.DataError, match=f"row 3: the time '{cell[1]}' isn't a usable date"):
        rc.read_log(source)
    assert ages(source, start="2021-01-01", on_bad_rows="skip") == [10]


def test_a_date_stored_as_an_ods_time_is_a_date():
    source = ods(Log=[LOG[0], ["A", ("time", f"PT{44207 * 24 + 12}H00M00S")]])
    assert ages(source, start="2021-01-01") == [10.5]


def test_a_password_is_blamed_only_where_there_is_one():
    with pytest.raises(rc.DataError, match=r"readable workbook \(.*\); save the log"):
        rc.read_log(archive({"content.xml": "broken"}))
    locked = {"content.xml": "noise", "META-INF/manifest.xml": "<manifest:encryption-data/>"}
    with pytest.raises(rc.DataError, match="remove any password"):
        rc.read_log(archive(locked))


@pytest.mark.parametrize("convert", [pa.table, pl.from_arrow, pa.Table.to_pandas])
def test_decimal_ids_and_codes_lose_their_scale(convert):
    def decimals(*texts):
        return pa.array(map(Decimal, texts), pa.decimal128(38, 10))

    ids = ("0", "1.5", "1000", "1234567890123456789012345678")
    columns = {"system": decimals(*ids), "time": decimals(*"1234"), "event": decimals(*"1110")}
    log = rc.read_log(convert(pa.table(columns)), events={1: "failure", 0: "end"})
    assert log.systems == ids and log.n_failures == 3


@pytest.mark.parametrize("convert", [pa.table, pl.from_arrow])
@pytest.mark.parametrize(
    ("kind", "day"),
    [(pa.date32(), 1), (pa.timestamp("ms"), 86_400_000), (pa.timestamp("ms", "UTC"), 86_400_000)],
)
@pytest.mark.parametrize("far", [3_000_000, -800_000])
def test_a_date_beyond_python_is_one_bad_row(convert, kind, day, far):
    dates = pa.array([18638 * day, far * day], kind)
    table = convert(pa.table({"date": dates, "remark": dates}))
    with pytest.raises(rc.DataError, match=r"row 2: .* isn't a usable date"):
        rc.read_log(table)
    assert ages(table, start="2021-01-01", on_bad_rows="skip") == [10]


def test_a_far_date_does_not_wrap_round_into_our_time():
    dates = np.array([18638, 18638 + 2**64 // 86_400_000_000], "M8[D]")
    assert ages({"date": dates}, start="2021-01-01", on_bad_rows="skip") == [10]


def test_a_mistyped_year_in_int96_does_not_wrap_round():
    dates = pa.array([dt.datetime(2021, 1, 11), dt.datetime(223, 1, 5)], pa.timestamp("us"))
    file = io.BytesIO()
    pq.write_table(
        pa.table({"date": dates}), file, use_deprecated_int96_timestamps=True, store_schema=False
    )
    with pytest.raises(rc.DataError, match="row 2: the time '0223-01-05"):
        rc.read_log(file.getvalue())


def test_ebcdic_is_read():
    rows = "".join(f"pump number {i % 3},{10 * i},failure\n" for i in range(1, 40))
    text = f"system,time,event\n{rows}"
    assert rc.read_log(text.encode("cp037")) == rc.read_log(text.encode())


@pytest.mark.parametrize(("grouped", "want"), [(False, [0, 31]), (True, [30, 59])])
def test_months_become_days_without_a_deprecation(grouped, want):
    table = pd.DataFrame({"date": ["2024-01", "2024-02"], "count": [1, 1]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ages(table, count="count", grouped=grouped, start="2024-01-01") == want
