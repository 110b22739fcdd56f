"""A table gives what its clean form gives, or a message that names the cause."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import polylsq as pl

LINE = "y ~ a*x + b"
ROWS = "1,2.5\n2,3.5\n3,5\n"
NAMED = "name,x,y\nA,1,2.5\nB,2,3.5\n{}C,3,5\n{}"
SLOPE, INTERCEPT = 1.25, 7 / 6  # Of the line through (1, 2.5), (2, 3.5) and (3, 5).


def is_the_clean_fit(fit):
    return len(fit.residuals) == 3 and fit.x == pytest.approx([SLOPE, INTERCEPT])


SAME = {
    "a comment mark and a tab": "#\tx\ty\tz\n1\t2.5\t7\n2\t3.5\t8\n3\t5\t9.5\n",
    "aligned by tabs": "x\t\ty\tz\n1.00000000\t2.5\t7\n2.00000000\t3.5\t8\n3.00000000\t5\t9.5\n",
    "MATLAB's header": "% x,y\n" + ROWS,
    "MATLAB's header with spaces": "% x y\n" + ROWS.replace(",", " "),
    "R's row names": '"x" "y"\n"1" 1 2.5\n"2" 2 3.5\n"3" 3 5\n',
    "a comment after the numbers": "x y\n1 2.5\n2 3.5 # odd\n3 5\n",
    "a long preamble": "# key: v\n" * 250 + "x,y\n" + ROWS,
    "a setting beside the units": "x,y,,,\ns,V,,offset,1\n" + ROWS,
    "a remark below": "x,y,,\n" + ROWS + ",,,checked\n",
}
NOTED = {
    "two rows of text": "x,y\ndegC,mV\nAvg,Smp\n" + ROWS,
    "units and a rule": "x y\ns V\n--- ---\n" + ROWS.replace(",", " "),
    "a second row of names": "x\ty\ns\tV\nrun A\tch A\n" + ROWS.replace(",", "\t"),
    "a footer": "x,y\n" + ROWS + ">>>>>End Spectral Data<<<<<\n",
}
SUMMARIES = [
    NAMED.format("", "Mean,2,3.67\nSD,1,1.26\n"),
    NAMED.format("Subtotal,3,6\n", ""),
    NAMED.format("", "Total,6,11\nSource: lab,,\n"),
    *(NAMED.format("", f"{word},2,3.67\n") for word in ("Avg", "All", "Mittelwert")),
]


@pytest.mark.parametrize("name", [*SAME, *NOTED])
def test_an_ordinary_file_reads_as_its_clean_form(name, write):
    fit = pl.fit(LINE, write((SAME | NOTED)[name]))
    assert is_the_clean_fit(fit)
    assert name in SAME or any("skipped" in note for note in fit.notes)


@pytest.mark.parametrize("skip_missing", [False, True])
@pytest.mark.parametrize("text", SUMMARIES)
def test_a_summary_row_is_no_measurement(text, skip_missing, write):
    try:
        fit = pl.fit(LINE, write(text), skip_missing=skip_missing)
    except pl.ModelError as error:
        assert "row" in str(error)
    else:
        assert is_the_clean_fit(fit) and fit.notes


def test_states_called_sd_and_md_are_measurements(write):
    assert is_the_clean_fit(pl.fit(LINE, write("state,x,y\nSD,1,2.5\nMD,2,3.5\nNY,3,5\n")))


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("title", ["", "Température\n\n"])
def test_encodings_separators_titles_and_empty_rows_change_nothing(
    separator, encoding, title, write
):
    text = title + "x,y\r\n1,2.5\r\n\r\n2,3.5\r\n3,5\r\n\r\n".replace(",", separator)
    assert is_the_clean_fit(pl.fit(LINE, write(text.encode(encoding))))


@pytest.mark.parametrize("cell", ["25%", "$25.00"])
def test_a_columns_format_is_named_as_the_cause(cell, write):
    with pytest.raises(pl.ModelError, match="column's format"):
        pl.fit(LINE, write(f"x,y\n1,{cell}\n2,{cell}\n"))


@pytest.mark.parametrize("name", ["time", "X"])
def test_a_column_that_is_not_found_is_named(name):
    with pytest.raises(pl.ModelError, match=name):
        pl.fit(LINE, {name: [1, 2, 3], "y": [2.5, 3.5, 5]})


def test_every_kind_of_source(write):
    text = "x,y\n" + ROWS
    frame = pd.read_csv(io.StringIO(text)).assign(collect=1)
    packed = write(gzip.compress(text.encode()), "table.csv.gz")
    for source in (
        io.StringIO(text),
        io.BytesIO(text.encode()),
        packed,
        frame,
        frame.to_dict("records"),
    ):
        assert is_the_clean_fit(pl.fit(LINE, source))
    assert is_the_clean_fit(pl.fit(LINE, write("x,y\n9,9\n" + text), skip_rows=2))


def test_a_packed_file_has_the_same_size_limit(write):
    packed = gzip.compress(b"x,y\n" + ROWS.encode() * 1000)
    with pl.limits(data_bytes=1000), pytest.raises(pl.ModelError, match="limit"):
        pl.fit(LINE, write(packed, "table.csv.gz"))
    with pytest.raises(pl.ModelError, match=r"table\.csv"):
        pl.fit(LINE, write(gzip.compress(b"x,y\n" + ROWS.encode())[:-9], "table.csv.gz"))


def test_a_sheet_is_judged_by_the_columns_in_use(tmp_path):
    rows = [
        ["x", "y"],
        ["s", "V", None, "offset", 1],
        [1, 2.5],
        [2, 3.5],
        [3, 5],
        [None] * 3 + ["ok"],
    ]
    pd.DataFrame([row + [None] * (5 - len(row)) for row in rows]).to_excel(
        tmp_path / "t.xlsx", header=False, index=False
    )
    assert is_the_clean_fit(pl.fit(LINE, tmp_path / "t.xlsx"))
    assert np.isfinite(pl.fit(LINE, tmp_path / "t.xlsx").rms)


ROWS_OF_A_LINE = "".join(f"{k} {2 * k + 1}\n" for k in range(6))


@pytest.mark.parametrize(
    "head",
    [
        "Detector: unit 7" + "\0" * 400 + "\nx y\n",
        "".join(f"OPTION{k} LABEL on\n" for k in range(446)) + "x y\n",
        "# Detector: unit 7\n# ColumnLabels: x y\n#\n",
        "# Columns = x y\n",
    ],
    ids=["padding", "settings", "caption", "caption with a sign"],
)
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_the_header_is_found_below_what_instruments_write(head, delimiter, write):
    text = (head.replace("x y", f"x{delimiter}y")) + ROWS_OF_A_LINE.replace(" ", delimiter)
    assert pl.fit("y ~ a*x + b", write(text)).x == pytest.approx([2, 1])


def test_padding_does_not_join_two_numbers(write):
    with pytest.raises(pl.ModelError, match="row 3"):
        pl.fit("y ~ a*x", write("x,y\n1,2\n2,4\0\0\0\0\0 3\n3,6\n"))


def test_notes_count_the_lines_above_and_the_blocks(write):
    notes = pl.fit(
        "y ~ a*x + b", write(f"A title\n\n\nx y\n{ROWS_OF_A_LINE}# scan 2\n{ROWS_OF_A_LINE}")
    ).notes
    assert "The 3 lines above the table were skipped." in notes
    assert any("2 blocks, the second from row 12" in note for note in notes)


def test_an_open_gzip_stream_that_is_cut_off_is_refused(write):
    path = write(gzip.compress(f"x y\n{ROWS_OF_A_LINE}".encode())[:-3])
    with gzip.open(path) as stream, pytest.raises(pl.ModelError, match="ended before"):
        pl.fit("y ~ a*x + b", stream)


def test_rows_that_cannot_be_compressed_have_a_limit():
    with pl.limits(terms=50), pytest.raises(pl.ModelError, match="51 residuals"):
        pl.fit("y ~ exp(-k*x)", {"x": range(51), "y": range(51)})
