"""Keep the product lists of the nights that are not on show out of the DuckDB file, which each publish copies.

They are nearly all of a night's rows. No view shows them, and only a rollback needs them again. Each night's go to a
Parquet file that is named after the night and its time of publishing, so a publish that fails spoils none.
"""

import logging
import os
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pyarrow.parquet as pq

from bundling_tasks.warehouse.database import Database, literal

log = logging.getLogger(__name__)


@dataclass
class Archiving(Database):
    folder: Path
    files_at_start: dict[date, Path] = field(init=False)

    def __post_init__(self) -> None:
        self.files_at_start = self._files()

    def archive_lists(self) -> None:
        hidden = "list = 'product' AND as_of_date <> (SELECT as_of_date FROM freshness)"
        days = [day for (day,) in self.run(f"SELECT DISTINCT as_of_date FROM bundles_v1 WHERE {hidden}").fetchall()]
        files = self._files()
        for day in files.keys() & days:
            self.folder.mkdir(exist_ok=True)
            rows, draft = f"FROM bundles_v1 WHERE list = 'product' AND as_of_date = '{day}'", self.folder / ".draft"
            self.run(f"COPY (SELECT * {rows}) TO {literal(str(draft))} (FORMAT parquet)")
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(files[day])
            self.run(f"DELETE {rows}")

    def restore_lists(self, day: date) -> None:
        if self.value("SELECT count(*) FROM bundles_v1 WHERE list = 'product' AND as_of_date = ?", [day]):
            return
        file = self._files()[day]
        try:
            rows = pq.ParquetFile(file).read()
        except (OSError, ValueError):  # a rollback is an emergency, so nothing may stop it
            log.warning("%s is missing or damaged, so product_bundles is empty until a night is published.", file)
        else:
            self.load("bundles_v1", rows)

    def leave_gaps(self) -> None:
        self.run("SET max_vacuum_tasks = 0")

    def unused_files(self) -> set[Path]:
        """Those of the nights that this transaction has replaced or removed."""
        return set(self.files_at_start.values()) - set(self._files().values())

    def _files(self) -> dict[date, Path]:
        if not self.value("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'nights_v1'"):
            return {}
        nights = self.run("SELECT as_of_date, epoch_us(published_at) FROM nights_v1").fetchall()
        return {day: self.folder / f"{day}-{published_at}.parquet" for day, published_at in nights}
