"""A text file that workers share gives the rows that Python's own readers find in it, each once."""

import csv
import gzip
import io
import json
import random
from collections import Counter

import pytest

from arimaplus_ray import DataError
from arimaplus_ray.ingest.files.pieces import FileSettings
from arimaplus_ray.ingest.files.sources import open_source
from arimaplus_ray.ingest.files.splitting import split_text
from arimaplus_ray.ingest.files.text import TextPiece
from arimaplus_ray.ingest.files.uniform_json import uniform_lines
from arimaplus_registry.store import Store
from tests.helpers import assert_same_answers, shops

NAMES = ["id", "note", "y"]
LINE_ENDS = ["\n", "\r\n", "\r"]
FILES = "arimaplus_ray.ingest.files"


@pytest.fixture
def shrink(monkeypatch):
    def shrink(rng):
        """Make every size so small that cuts fall everywhere."""
        for name, sizes in {
            "splitting._PIECE_BYTES": [11, 60, 200],
            "text._BLOCK_BYTES": [7, 50, 400, 1 << 20],
            "quotes._TAIL_BYTES": [1, 20, 1000],
            "lines._SEARCH_BYTES": [1, 5, 100],
            "delimited._PARSE_BLOCK_BYTES": [16, 70, 1 << 20],
            "uniform_json._SEARCH_BLOCK_BYTES": [9, 1000],
        }.items():
            monkeypatch.setattr(f"{FILES}.{name}", rng.choice(sizes))

    return shrink


def pieces_of(path, content, **settings):
    path.write_bytes(content)
    return split_text([TextPiece(str(path), len(content), FileSettings(expected=tuple(NAMES), **settings))], map)


def rows_of(pieces, counts=None):
    tables = [table for piece in pieces for table in piece.read(NAMES, Counter() if counts is None else counts)]
    return [list(row.values()) for table in tables for row in table.to_pylist()]


def random_field(rng, delimiter, letters):
    def text(bits, most):
        return "".join(rng.choices(bits, k=rng.randrange(most)))

    if rng.random() < 0.4:
        return rng.choice(["", "x" + text([*letters, '"', '"', " "], 5)])  # stray quotes
    row = f"\n7{delimiter}a{delimiter}1\n"  # which looks like a record
    inner = text([*letters, '""', " ", delimiter, row, *LINE_ENDS], rng.choice([3, 8, 8, 8, 150]))
    return f'"{inner}"' + rng.choice(["", "", "", 'x"', 'x "'])


@pytest.mark.parametrize("seed", range(40))
def test_a_split_delimited_file_has_the_rows_that_the_csv_module_reads(tmp_path, shrink, seed):
    shrink(rng := random.Random(seed))
    delimiter, encoding = rng.choice(",;\t|"), rng.choice(["utf-8", "utf-8", "utf-8-sig", "cp1251"])
    letters = "aЖ" if encoding == "cp1251" else "aЖ\ufeff"

    def record(number):
        first = rng.choice([f"{number}", f'"{number}"', f'"\n{number}"', f'{letters[-1]}"{number}'])
        fields = [rng.choice(["", "", " ", "  "]) + random_field(rng, delimiter, letters) for _ in range(2)]
        return delimiter.join([first, *fields]) + rng.choice([*LINE_ENDS, "\n\n"])

    body = "".join(map(record, range(25)))
    body = body.rstrip("\r\n") if rng.random() < 0.5 else body
    preamble = rng.choice(["", f"sep={delimiter}\r\n", 'Жs of 5" each\n\n', '"A title\nin two lines"\r'])
    content = (preamble + delimiter.join(NAMES) + rng.choice(LINE_ENDS) + body).encode(encoding)
    expected = csv.reader(io.StringIO(body, newline=""), delimiter=delimiter, skipinitialspace=True)
    pieces = pieces_of(tmp_path / "rows", content, delimiter=delimiter, encoding=encoding)
    assert len(pieces) > 1
    assert rows_of(pieces) == [[cell.strip() or None for cell in row] for row in expected if row]


@pytest.mark.parametrize(
    ("encoding", "packed"),
    [("utf-16", bytes), ("utf-32", bytes), ("shift_jis", bytes), ("iso2022_jp", bytes), ("utf-8", gzip.compress)],
)
def test_a_file_whose_bytes_may_mislead_stays_whole(tmp_path, shrink, encoding, packed):
    shrink(random.Random(0))
    rows = [[str(number), "上ポあ\n|", "1"] for number in range(40)]  # their bytes hold a line end, a bar and a quote
    csv.writer(text := io.StringIO(), delimiter="|").writerows([NAMES, *rows])
    pieces = pieces_of(tmp_path / "rows", packed(text.getvalue().encode(encoding)), encoding=encoding)
    assert (len(pieces), rows_of(pieces)) == (1, rows)


@pytest.mark.parametrize("seed", range(3))
def test_skipped_lines_are_counted_once_and_faults_are_named(tmp_path, shrink, seed):
    shrink(random.Random(seed))
    text, counts = "id,note,y\n" + ('a,"b\nc",1\n' * 7 + "a remark\nshort,row\n") * 5, Counter()
    assert len(rows_of(pieces_of(tmp_path / "rows", text.encode()), counts)) == 40
    assert counts == {"lines_outside_the_table": 5, "rows_with_too_few_fields": 5}
    for fault, message in (
        ('a,"open,1\n', "never closes: '\"open,1"),
        ("a,b,1,2\n", "4 fields where the header has 3"),
    ):
        with pytest.raises(DataError, match=message):
            rows_of(pieces_of(tmp_path / "rows", (text * 3 + fault + "a,b,1\n" * 50).encode()))


def test_a_file_that_changes_after_the_split_is_refused(tmp_path, shrink):
    shrink(random.Random(0))
    pieces = pieces_of(tmp_path / "rows", b"id,note,y\n" + b"a,b,1\n" * 90)
    (tmp_path / "rows").write_bytes(b"id,note,y\n" + b"aa,b,1\n" * 90)
    with pytest.raises(DataError, match="changed while"):
        rows_of(pieces)


def random_lines(rng, count, oddness):
    """Return JSON Lines in one style, and a share of them with other keys or in another style."""
    separators, is_ascii, end = rng.choice([(",", ":"), (", ", ": ")]), rng.random() < 0.5, rng.choice(LINE_ENDS)
    bits, lines = ["a", "é", '"', "\\", '":', ",", "\n", "\u2028", '"y":1}\n{"id":'], []
    for number in range(count):
        note = "x" + "".join(rng.choices(bits, k=rng.randrange(4)))
        y = rng.choice([rng.gauss(0, 1), rng.random() * 1e-9, 3, None])
        record = {"id": 10**15 + number, "note": rng.choice([note, note, "", None]), "y": y, "other": number > 5}
        if number and rng.random() < oddness:
            record |= rng.choice([{}, {"note": ":" + note}, {"other": {"y": [1]}}])
            record = dict(rng.sample(list(record.items()), rng.randint(1, 4)))
        lines.append(json.dumps(record, separators=separators, ensure_ascii=is_ascii) + end)
        lines += [rng.choice(LINE_ENDS)] * (rng.random() < oddness / 2)
    return "".join(lines)


@pytest.mark.parametrize("seed", range(16))
def test_split_json_lines_have_the_rows_that_the_json_module_reads(tmp_path, shrink, seed):
    shrink(rng := random.Random(seed))
    text = random_lines(rng, 40, rng.choice([0, 0.1, 0.9]))
    records = [json.loads(line) for line in io.StringIO(text, newline=None) if line.strip()]
    content = (text.rstrip() if rng.random() < 0.5 else text).encode(rng.choice(["utf-8", "utf-8-sig"]))
    pieces = pieces_of(tmp_path / "rows", content)
    assert len(pieces) > 1
    assert rows_of(pieces) == [[record.get(name) for name in NAMES] for record in records]
    with pytest.raises(DataError, match=f"Line {len(text.encode().splitlines()) + 1} of .* is not JSON"):
        rows_of(pieces_of(tmp_path / "rows", (text + '{"id":1,"note":"a","y":01}\n' + text).encode()))


def test_the_quick_way_takes_damaged_lines_only_as_the_json_module_does():
    rng, taken = random.Random(0), 0
    for _ in range(600):
        content = bytearray(random_lines(rng, 3, 0).encode("ascii", "ignore"))
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(content) - 1)
            content[at : at + rng.randrange(2)] = rng.choice([b"", *(bytes([code]) for code in b'"\\:,{}0.e-+ \n\r')])
        if uniform := uniform_lines(bytes(content)):
            records, taken = [json.loads(line) for line in content.splitlines()], taken + 1
            for key, column in uniform[1].items():
                values = [record.pop(key) for record in records]
                as_text = [None if value is None else str(value) for value in values]  # as a mixture of types is read
                assert column().to_pylist() in (values, as_text)
            assert records == [{}] * uniform[0]
    assert taken > 120


@pytest.mark.parametrize("first", ["", "\n"], ids=["alike", "unlike"])
def test_long_integers_keep_every_digit(tmp_path, first):
    ids = [10**25 + 1, 10**25 + 2]
    text = first + "".join(f'{{"id":{each},"note":0.5,"y":1}}\n{{"id":1,"note":{2**53 + 1},"y":1}}\n' for each in ids)
    rows = rows_of(pieces_of(tmp_path / "rows", text.encode()))
    assert [rows[0][0], rows[2][0], rows[1][1]] == [*map(str, ids), str(2**53 + 1)]


def write_noted(root, name):
    rows = shops().assign(note='one\n"two",\r\nthree', ts=lambda rows: rows.ts.astype(str))
    lines = (json.dumps(row) + "\n" for row in rows.to_dict("records"))
    Store(str(root)).replace(name, (rows.to_csv(index=False) if name.endswith("csv") else "".join(lines)).encode())
    return f"{root}/{name}"


@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_a_split_file_trains_as_its_frame_does(fit, root, monkeypatch, name):
    monkeypatch.setattr(f"{FILES}.splitting._PIECE_BYTES", 5000)
    file = write_noted(root, name)
    assert len(split_text(open_source(file, FileSettings()).pieces, map)) > 5
    assert_same_answers(fit(file, id_cols=["id"]), fit(shops()))


@pytest.mark.usefixtures("ray_cluster")
@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl"])
def test_ray_s_workers_find_the_cuts_and_read_the_ranges(fit, s3_root, monkeypatch, name):
    monkeypatch.setattr(f"{FILES}.splitting._PIECE_BYTES", 5000)
    for reader in ("splitting.next_line", "text.TextRange.tables"):
        monkeypatch.setattr(f"{FILES}.{reader}", lambda *given: pytest.fail("The driver read the file"))
    model, expected = fit(write_noted(s3_root, name), id_cols=["id"], engine="ray"), fit(shops())
    assert model.info["counts"] == expected.info["counts"]
    assert_same_answers(model, expected)
