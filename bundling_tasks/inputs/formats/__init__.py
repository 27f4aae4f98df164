"""Bytes into rows: the format of a file is told from its content."""

from bundling_tasks.inputs.formats.delimited import open_delimited
from bundling_tasks.inputs.formats.excel import open_excel
from bundling_tasks.inputs.formats.jsonlines import open_json
from bundling_tasks.inputs.formats.parquet import Parquet
from bundling_tasks.inputs.formats.table import Table, plain
from bundling_tasks.inputs.formats.text import detect_encoding
from bundling_tasks.inputs.sources.raw_file import RawFile

OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls); save it as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zX": "compressed with xz; unpack it, or use gzip",
    b"Obj\x01": "Avro; export Parquet, JSON Lines or CSV",
    b"%PDF": "a PDF; export CSV or Excel",
}


def open_table(file: RawFile, code_page: str | None, known: set[str], headers: list[tuple[str, ...]]) -> Table:
    """`known` column names mark the header row. `headers` are those of the layouts that have none."""

    def recognise(cells: list[str]) -> int:
        return len({plain(cell) for cell in cells if len(cell) < 200} & known)

    head = file.head(4096)
    if head[:4] in OTHER_FORMATS:
        raise file.error(f"it is {OTHER_FORMATS[head[:4]]}.")
    if head.startswith(b"PAR1"):
        return Parquet(file)
    if head.startswith(b"PK\x03\x04"):
        return open_excel(file, recognise)
    encoding = detect_encoding(file, code_page)
    first = head.decode(encoding, "ignore").lstrip("\ufeff \t\r\n")
    array = first[:1] == "[" and first[1:].lstrip()[:1] in "{]"
    if first[:1] == "{" or array or ".json" in file.uri.rsplit("/", 1)[-1].lower():
        return open_json(file, encoding, array)
    return open_delimited(file, encoding, recognise, headers)
