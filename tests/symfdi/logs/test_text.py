import gzip
import io
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from symfdi import InputError, loads, read_log
from tests.support.logs import CLEAN, HEADER, ROWS, SPEC, VALUES, Trickle, oven, table_of

BODY = "\n".join(ROWS) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def read(text, model=None, **options):
    return read_log(model or oven(), io.StringIO(text), **options)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "dos code page": CLEAN.encode("cp850"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "blank lines": CLEAN.replace("\n", "\n  \n\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "spaces": 'time (s) power T_wall "Luft außen"\n' + BODY.replace(",", " "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200,5", "1.200,5"),
    "thousands spaces": GERMAN.replace("1200,5", "1\u00a0200,5"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "space after separator": CLEAN.replace(",", ", "),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator in rows": HEADER + "\n" + each_line(lambda line: line + ",", BODY),
    "separator rows": CLEAN + ",,,\n,,,\n",
    "titles": "sep=,\nOven 3, north hall\nExported,2024-01-31\nRows,4\n\n" + CLEAN,
    "comments": "# by hand\n" + CLEAN.replace("\n2,", "\n# door opened, 2,3,4,5,6\n2,"),
    "numpy header": "# " + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "unit row": f"{HEADER}\ns,W,°C,[deg C]\n{BODY}",
    "group row": ",Inputs,Outputs,\n" + CLEAN,
    "header again": CLEAN.replace("\n2,", f"\n{HEADER}\n2,"),
    "other headers": "Time [s], POWER_W ,t wall (°C),LUFT AUSSEN\n" + BODY,
    "reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra column": each_line(lambda line: '"a,\nb",' + line, BODY).join([f"note,{HEADER}\n", ""]),
    "typographic": CLEAN.replace("-1.5", "−1.5").replace("800", "８００"),
    "accountant": CLEAN.replace("-1.5", "(1.5)"),
}


@pytest.mark.parametrize("variant", SAME)
def test_variant_reads_as_the_clean_file(variant, tmp_path):
    data = SAME[variant] if isinstance(SAME[variant], bytes) else SAME[variant].encode()
    path = tmp_path / "log [1].CSV"
    path.write_bytes(data)
    log = read_log(oven(), path)
    assert_array_equal(table_of(log), VALUES)
    assert not [
        warning for warning in log.warnings if "not numbers" in warning or "in '" in warning
    ]


@pytest.mark.parametrize("variant", ["utf16", "crlf", "decimal commas", "titles", "unit row"])
def test_a_feed_that_is_cut_anywhere_reads_the_same(variant):
    data = SAME[variant] if isinstance(SAME[variant], bytes) else SAME[variant].encode()
    assert_array_equal(table_of(read_log(oven(), Trickle(data, 5))), VALUES)


def test_gzip(tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_array_equal(table_of(read_log(oven(), tmp_path / "log.gz")), VALUES)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(CLEAN.encode())[:-12])
    with pytest.raises(InputError, match="cannot be read"):
        read_log(oven(), tmp_path / "cut.gz")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "header but no data"),
        (BODY, "no header"),
        ("\x01\0\0\x02\0\x03" * 9, "not a table"),
        (CLEAN.replace("T_wall", "T_wal"), "has 'time', 'power', 'T_wal', 'Luft außen'\nDid you"),
        ("Title\nt;a;b;c\n0;1;2;3\n", "has 't', 'a', 'b', 'c'"),
        (each_line(lambda line: line + ",power", HEADER) + BODY, "several columns could be power"),
        (CLEAN.replace(".", ","), "log:2: this row has 7 cells"),
        (CLEAN.replace("2,800", '2,"800'), "log:4: a quoted cell is not closed"),
        (f"{HEADER}\n0,on?,1,1\n1,on?,1,1", "'power' has no numbers, only text such as 'on?'"),
        (f"{HEADER}\n0,1,,\n1,1,,", "'T_wall' has no numbers"),
        (CLEAN.replace("\n2,", "\n2 s,"), "log:4: '2 s' cannot be read as a time"),
    ],
)
def test_refusal_names_the_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_a_comma_before_three_digits_is_not_guessed():
    text = HEADER.replace(",", ";") + "\n0;1,200;20;20\n1;1,250;20;20\n"
    with pytest.raises(InputError, match=r"(?s)'1,200'.*ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal="comma").u[0] == 1.2
    assert read(text, decimal="point").u[0] == 1200
    assert read(text.replace(";20\n", ";20,5\n")).u[0] == 1.2
    assert read(text.replace(";20\n", ";20.5\n")).u[0] == 1200


@pytest.mark.parametrize("word", ["Bad", "#N/A", "I/O Timeout", "inf", "about 3"])
def test_text_is_missing_and_counted(word):
    log = read(CLEAN.replace("20.5", word).replace("20.75", word))
    assert_array_equal(log.y[:, 0], [20.25, np.nan, np.nan, 21.125])
    assert log.warnings == (
        f"cells of 'T_wall' that are not numbers, taken as missing: 2 (first '{word}' in row 3)",
    )


def test_totals_are_left_out_and_said():
    log = read(CLEAN + "Total,4001,82.6,0.6\n")
    assert_array_equal(table_of(log), VALUES)
    assert "'Total' in row 6" in log.warnings[0]


@pytest.mark.parametrize(
    "text", [CLEAN.replace("power", "power (kW)"), f"{HEADER}\ns,kW,C,C\n{BODY}"]
)
def test_another_unit_is_warned_of(text):
    (warning,) = read(text).warnings
    assert "is in 'kW' but the spec has power in 'W'" in warning


def test_names_that_differ_in_case_keep_their_own_columns():
    model = loads(SPEC.replace("T_wall", "T"))
    assert_array_equal(table_of(read("t,power,T,Luft außen\n" + BODY, model)), VALUES)
    with pytest.raises(InputError, match="no column 'T'"):
        read("t,power,other,Luft außen\n" + BODY, model)


def test_a_qualifier_in_brackets_is_not_dropped():
    model = loads(SPEC.replace("Luft außen", "Air (out)"))
    with pytest.raises(InputError, match=r"no column 'Air \(out\)'"):
        read(CLEAN.replace("Luft außen", "Air (in)"), model)


def test_the_code_page_is_the_one_that_spells_the_header():
    model = loads(SPEC.replace("Luft außen", "Воздух"))
    data = CLEAN.replace("Luft außen", "Воздух").encode("cp1251")
    assert_array_equal(table_of(read_log(model, io.BytesIO(data))), VALUES)


@pytest.mark.parametrize(
    ("header", "start"), [("unit,time", "oven,{}"), ("time", "Jan 5 2024 10:00:0{}")]
)
def test_cells_that_slid_are_refused_in_rows_that_start_with_a_word(header, start):
    rows = [f"{start.format(k)},800,{'20,5' if k == 2 else '20'},21" for k in range(4)]
    with pytest.raises(InputError, match="but the header has"):
        read("\n".join([HEADER.replace("time", header), *rows]))


def test_a_second_time_column_is_not_passed_over_in_silence():
    log = read(each_line(lambda line: f"{line},{line.partition(',')[0]}"))
    assert_array_equal(table_of(log), VALUES)
    assert "several columns are 'time'" in log.warnings[0]
