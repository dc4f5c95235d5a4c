"""Files in each encoding. A guess is noted, and what cannot be told is refused."""

import pytest

from tasks.common.errors import DataError, UsageError
from tasks.config import ReadOptions, load_config
from tasks.erasure.request import keys_in
from tasks.tables import read_file
from tasks.tables.formats import text
from tasks.tables.raw import Hints

UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "gb18030"]


def table(*cities):
    return "id,city\n" + "".join(f"{key},{city}\n" for key, city in enumerate(cities))


@pytest.fixture
def cities(tmp_path):
    def cities(content, **options):
        (tmp_path / "f").write_bytes(content)
        raw = read_file(tmp_path / "f", ReadOptions(**options), name="f", expected=["id", "city"])
        assert raw.header == ("id", "city")
        assert len(raw.notes) == bool(raw.form.guessed_encoding)
        return raw.cells[1].to_pylist(), raw.form.guessed_encoding

    return cities


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("declared", [None, "cp1252"])
def test_byte_order_mark_decides(cities, encoding, declared):
    content = ("\ufeff" + table("Köln", "北京")).encode(encoding)
    assert cities(content, encoding=declared) == (["Köln", "北京"], None)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("declared", [None, "utf-16"])
def test_utf16_needs_no_mark(cities, encoding, declared):
    content = table("Köln", "北京").encode(encoding)
    assert cities(content, encoding=declared) == (["Köln", "北京"], None)


@pytest.mark.parametrize(
    ("encoding", "written"),
    [
        *(("GB18030", words) for words in ("北京|上海", "男|女", "A级|臺灣", "Zürich|Málaga")),
        *(("GB18030", words) for words in ("高", "陈静|否", "12 €|有|朝阳区", "Größe")),
        *(("Windows-1252", words) for words in ("São João|Conceição", "Köln|Düsseldorf")),
        *(("Windows-1252", words) for words in ("Téléphone|éléments", "Évry|Århus", "Peña")),
        *(("Windows-1252", words) for words in ("€5 shop|Größe", "5°C", "déjà", "½", "Größe")),
    ],
)
def test_legacy_encoding_is_guessed_and_noted(cities, encoding, written):
    words = written.split("|")
    assert cities(table(*words).encode(encoding)) == (words, encoding)


def test_another_encoding_is_asked_for_and_then_used(cities):
    content = table("Тверь", "Москва").encode("cp1251")
    with pytest.raises(DataError, match="encoding: cp1251"):
        cities(content)
    assert cities(content, encoding="cp1251") == (["Тверь", "Москва"], None)


@pytest.mark.parametrize("first", ["Zürich", "5 €", "北京市"])
@pytest.mark.parametrize("block_bytes", [64, 4096])
def test_line_in_another_encoding_is_named(cities, monkeypatch, first, block_bytes):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block_bytes)
    with pytest.raises(DataError, match="this is not utf-8") as refusal:
        cities(table(first, *["Rome"] * 40).encode() + "99,Köln\n".encode("cp1252"))
    assert refusal.value.line == 43


def test_guess_rests_on_a_late_word_too(cities, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 64)
    words = [*["Rome"] * 40, "Köln"]
    assert cities(table(*words).encode("cp1252")) == (words, "Windows-1252")


CONFIG = """name: a
key:\xa0Schlüssel
response: {path: y.csv, column: y}
sources: {b: {path: b.csv, columns: {x: number}}}
"""


@pytest.mark.parametrize("encoding", UNICODE[:3])
def test_configuration_is_utf8_or_utf16(tmp_path, encoding):
    (path := tmp_path / "ssi.yaml").write_bytes(("\ufeff" + CONFIG).encode(encoding))
    assert load_config(path).key == "Schlüssel"


def test_configuration_is_never_guessed(tmp_path):
    (path := tmp_path / "ssi.yaml").write_bytes(CONFIG.encode("cp1252"))
    with pytest.raises(UsageError, match="line 2: this is not UTF-8"):
        load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content", ["Jürgen\r\n007\r\n", "id;x\nJürgen;1\n007;2\n", "id x\nJürgen 1\n007 2\n"]
)
def test_keys_to_erase_are_decoded_like_a_delivery(tmp_path, monkeypatch, encoding, content):
    warnings = []
    monkeypatch.setattr("tasks.erasure.request.logger.warning", warnings.append)
    (tmp_path / "keys").write_bytes(content.encode(encoding))
    assert keys_in(tmp_path / "keys", "id") == ["Jürgen", "007"]
    assert len(warnings) == (encoding == "cp1252")


def test_blank_lines_keep_their_stored_key():
    assert Hints(blank_lines=[3]).as_text()["hollow"] == "[3]"
    assert Hints.from_text({"hollow": "[3]"}).blank_lines == [3]
