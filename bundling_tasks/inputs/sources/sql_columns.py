"""Which of a table's columns the readers will use, told from their names before any row is fetched."""

import re
from collections.abc import Iterable

from bundling_tasks.core.config import Reading
from bundling_tasks.inputs.formats.table import Records, plain
from bundling_tasks.inputs.layout import REQUIRED, choose_preset, match
from bundling_tasks.inputs.preset import Preset
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.inputs.sources.sql_table import SqlTable

STAND_INS = {"product_id": "name", "user_id": "visitor_id"}  # which events may give in place of a needed column


class Header:
    def __init__(self, table: SqlTable, kind: str, reading: Reading) -> None:
        header = Records(table.uri, lambda: iter(()), list(table.columns))
        self.table, self.kind = table, kind
        self.mapping: dict[str, str] = getattr(reading.columns, kind)
        self.preset: Preset = choose_preset(header, kind, reading)
        self.fields = match(RawFile(table.uri, 0, ""), header.paths, self.preset, reading)

    @property
    def is_complete(self) -> bool:
        """Whether the names show every column that is needed. If not, only the rows can tell."""
        nested = {
            field for field, name in self.mapping.items() if "." in name and self._named([name.partition(".")[0]])
        }
        found = set(self.fields) | nested
        if self.kind == "events":
            found |= {field for field, stand_in in STAND_INS.items() if stand_in in found}
        return not self.preset.own or all(found & set(need.split("|")) for need in REQUIRED[self.kind])

    @property
    def used(self) -> tuple[str, ...]:
        preset = self.preset
        if preset.unpack and not preset.unpacks:
            return self.table.columns
        used = {path[0] for paths in self.fields.values() for path in paths}
        # A record or a list is fetched whole, if a dotted name reaches into it.
        names = [*" ".join(preset.columns.values()).split(), *self.mapping.values()]
        used.update(self._named(name.partition(".")[0] for name in names if "." in name))
        if preset.unpacks:
            used.update(name for name in self.table.columns if re.fullmatch(preset.unpacks, name, re.IGNORECASE))
        return tuple(name for name in self.table.columns if name in used) or self.table.columns

    @property
    def time(self) -> str | None:
        """The column of an event's time. Of a platform's several, it partitions by the one that it always writes."""
        times = [path[0] for path in self.fields.get("event_time", [])]
        always = self._named(re.split("[ |]", self.preset.marks))
        return next(iter([name for name in times if name in always] or times), None)

    def _named(self, names: Iterable[str]) -> list[str]:
        wanted = set(map(plain, names))
        return [name for name in self.table.columns if plain(name) in wanted]
