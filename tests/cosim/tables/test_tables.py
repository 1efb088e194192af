import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import InputError
from cosim.signals import as_signal, read_inputs
from cosim.tables import read_table
from cosim.variables import Kind, Role, Variable, Variables


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(saved, encoding):
    table = read_table(saved("time;Wärme [°C]\r\n0;20,5\r\n", encoding))
    assert table.column("wärme", "K") == pytest.approx([293.65])


SAME_TABLE = {
    "commas": "time,p\n0,1500.25\n90,-2.5\n",
    "semicolons and decimal commas": "time;p\n0;1500,25\n90;-2,5\n",
    "tabs and decimal commas": "time\tp\n0,0\t1500,25\n90,0\t-2,5\n",
    "quoted decimal commas": 'time,p\n0,"1500,25"\n90,"-2,5"\n',
    "aligned with spaces": "# time   p [Pa]\n  0   1500.25\n 90  -2.5\n",
    "delimiter hint": "sep=;\ntime;p\n0;1500.25\n90;-2.5\n",
    "thousands": "time;p\n0;1.500,25\n90;−2,5\n",
    "thousands with spaces": "time;p\n0;1\u00a0500,25\n90;-2,5\n",
    "titles": "Boiler 3, test run\nDate,2024-01-05\nRate,10\n\ntime,p\n0,1500.25\n90,-2.5\n",
    "units row": "Time,P\nmin,kPa\n0,1.50025\n1.5,-0.0025\n",
    "descriptions and units": "time,p\nsince the start,drum pressure\n[s],[Pa]\n0,1500.25\n90,-2.5\n",
    "units in the header": "TIME (ms),p(hPa)\n0,15.0025\n90000,-0.025\n",
    "empty rows and cells": ",time,p,\n,,,\n,0,1500.25,\n\n,45,,\n,60,n/a\n,90,-2.5,\n",
    "other columns first": "note,p,t\nstart,1500.25,0\nend,-2.5,90\n",
    "comments, a repeat and a footer": "time,p\n0,1500.25\n# restarted\ntime,p\n90,-2.5\nTotal,1497.75\n",
    "timestamps": "timestamp,p\n2024-02-29T23:59:00,1500.25\n2024-03-01 00:00:30,-2.5\n",
    "time zones": "when,p\n2024-03-31T01:59:00+01:00,1500.25\n2024-03-31T03:00:30+02:00,-2.5\n",
    "date and time apart": "Datum;Uhrzeit;p\n31.12.2023;23:59:00;1500,25\n01.01.2024;00:00:30;-2,5\n",
    "month first": "Date/Time,p\n1/13/2024 11:59 AM,1500.25\n1/13/2024 12:00:30 PM,-2.5\n",
    "either order, one day": "time,p\n01/02/2024 10:00,1500.25\n01/02/2024 10:01:30,-2.5\n",
    "month names": "time,p\n5-Jan-2024 10:00:00,1500.25\n5-Jan-2024 10:01:30,-2.5\n",
    "clock": "time,p\n10:00:00.5,1500.25\n10:01:30.5,-2.5\n",
    "unix time": "time,p\n1700000000,1500.25\n1700000090,-2.5\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_each_way_of_writing_a_table_gives_the_same_numbers(saved, text):
    assert_allclose(read_table(saved(text)).series("p", "Pa"), [[0, 90], [1500.25, -2.5]], rtol=1e-14)


def test_a_workbook_gives_its_first_table_or_a_named_sheet(tmp_path):
    book, begin = openpyxl.Workbook(), datetime.datetime(2024, 1, 2, 23, 59)
    book.active.append(["Notes on the test"])
    for title, level in (("first", 1.234), ("second", 7)):
        sheet = book.create_sheet(title)
        for row in (
            ["Run 1"],
            [],
            ["Time", "p [bar]", "on"],
            [begin, level, True],
            [begin.replace(day=3), None, False],
        ):
            sheet.append(row)
    book.save(path := tmp_path / "log.xlsx")
    table = read_table(path)
    assert_array_equal([table.time, table.column("p"), table.column("on")], [[0, 86400], [1.234, np.nan], [1, 0]])
    assert read_table(path, sheet="second").column("p")[0] == 7
    with pytest.raises(InputError, match=r'no sheet "secnd"\. Did you mean "second"'):
        read_table(path, sheet="secnd")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read_table(path)


@given(st.lists(st.floats(allow_infinity=False) | st.integers(1000, 999_999).map(lambda x: x / 1000), min_size=1))
def test_our_own_results_read_back_exactly(tmp_path_factory, numbers):
    names = ["A[1,2]", "T[2]", "T", "setpoint(T)", "der(x)", "t"]
    rows = [",".join(map(repr, [0.1 * k] + [number] * len(names))) for k, number in enumerate(numbers)]
    path = tmp_path_factory.getbasetemp() / "results.csv"
    path.write_text("\n".join(['time,"' + '","'.join(names) + '"', *rows]))
    table = read_table(path)
    assert table.names == tuple(names)
    assert_array_equal(table.time, 0.1 * np.arange(len(numbers)))
    assert_array_equal([table.column(name) for name in names], [numbers] * len(names))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('time,p\n0,"1,234"\n', r'row 2, column "p": "1,234" is ambiguous'),
        ("time\tp\n0\t5\n1\t1,234\n", r'row 3, column "p": "1,234" is ambiguous'),
        ("time;p\n0;2,5\n1;1.234\n", r'row 3, column "p": "1\.234" is ambiguous'),
        ("time,p\n01/02/2024,1\n02/02/2024,1\n", r'row 3, column "time": the date "02/02/2024" is ambiguous'),
        ("date,p\n45352.5,1\n", r"row 2.*spreadsheet's count of days"),
        ("Title\n\ntime,p\n0,1\n2,1\n1,1\n", 'row 6, column "time": time runs backwards, from 2 to 1'),
        ("time,p\n2024-01-01 10:00Z,1\n2024-01-01 11:00,1\n", "row 3.*only one has a time zone"),
        ("time,p\n2024-01-01,1\n2024-02-30,1\n", 'row 3.*"2024-02-30" is not a date'),
        ("time,p\n0,1\n,2\n3,1\n", "row 3.*has values but no time"),
        ("time,p\n#REF!,1\n1,1\n", "row 2.*is not a number"),
        ("time,p\n0,1\n1,high\n", 'row 3, column "p": "high" is not a number'),
        ("time,p\n0,1,5\n1,2,5\n", "row 2 has 3 cells.*Decimal commas need semicolons"),
        ('time,p\n0,"1\n1,2\n', "row 2: a quotation mark is never closed"),
        ("time,p,p\n0,1,2\n", 'columns 2 and 3 are both "p"'),
        ("time,p [kg]\n0,1\n", '"kg" cannot be converted to "Pa"'),
        ("time [kg],p\n0,1\n", "not a unit of time"),
        ("time,p[1]\n0,1\n", 'no column "p"'),
        ("time,p\n0,\n", "has no values"),
        ("u,p\n0,1\n", 'no header row with a column named "time".*u, p'),
        ("time,p\n", "no rows of data"),
        ("", "empty"),
    ],
)
def test_a_faulty_table_names_the_place_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        read_table(saved(text)).series("p", "Pa")


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("time;p\n0;1,234\n", {}, 1.234),
        ("time;p\n0;1.234\n1;0.5\n", {}, 1.234),
        ("time;p\n0;1.234\n1;1.234.567\n", {}, 1234),
        ("time;p\n0;1.234\n", {"decimal": ","}, 1234),
        ("time;p\n0;1.234\n", {"decimal": "."}, 1.234),
    ],
)
def test_the_rest_of_the_file_or_an_option_settles_a_doubtful_number(saved, text, options, value):
    assert read_table(saved(text), **options).column("p")[0] == value


@pytest.mark.parametrize(("order", "days"), [("day-first", 1), ("month-first", 31)])
def test_a_signal_can_state_the_order_of_dates(saved, order, days):
    spec = {"file": saved("time,u\n01/02/2024,0\n02/02/2024,1\n"), "dates": order}
    assert as_signal(spec, Variable("u", Role.INPUT))(days * 43200) == pytest.approx(0.5)


PLANT = Variables(
    "Plant",
    [
        Variable("T", Role.STATE, unit="K"),
        Variable("Tc", Role.INPUT, unit="K"),
        Variable("on", Role.INPUT, Kind.BOOLEAN),
        Variable("gear", Role.INPUT, Kind.ENUMERATION, literals=("low", "high")),
        Variable("Vf", Role.ALGEBRAIC),
        Variable("vF", Role.ALGEBRAIC),
    ],
)


def test_columns_are_matched_to_variables_in_their_units(saved):
    matched = read_table(saved("t,T,TC [degC],remark\n0,300,0,fine\n1,,10,\n")).match(PLANT)
    assert (list(matched.columns), matched.unmatched) == (["T", "Tc"], ("remark",))
    assert_allclose(list(matched.columns.values()), [[300, np.nan], [273.15, 283.15]])
    with pytest.raises(InputError, match='"VF" may be Vf or vF'):
        read_table(saved("time,VF\n0,1\n")).match(PLANT)


def test_real_inputs_are_joined_and_others_held(saved):
    text = "time,T,Tc,on,gear\n0,1,0,false,low\n2,1,4,TRUE,high\n2,1,9,,\n"
    signals, unmatched = read_inputs(saved(text), PLANT)
    assert unmatched == ("T",)
    assert [[signal(time) for signal in signals.values()] for time in (1, 2)] == [[2, 0, 1], [9, 1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Tcc\n0,1\n", 'Did you mean "Tc"'),
        ("time,on\n0,2\n", "row 2.*true or false"),
        ("time,Tc\n0,inf\n", "infinite"),
    ],
)
def test_faulty_inputs_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_inputs(saved(text), PLANT)


PIECES = ["time", "t", "p", "[s]", "(", "1", "0.5", "1,234", "e9", "-", "12:30", "1/2/2024", "#", '"', " ", *",;\t\n\n"]


@settings(max_examples=200)
@given(st.sampled_from(["", "time,p\n", "time;p\n"]), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, header, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + "".join(pieces))
    with contextlib.suppress(InputError):
        times, values = read_table(path).series("p")
        assert np.all(np.diff(times) >= 0)
        assert len(times) == len(values) > 0
