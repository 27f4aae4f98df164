"""What the shop has reported of its products since a snapshot's night read them, whichever copy it told."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from bundling_tasks.core import inbox
from bundling_tasks.core.config import Config

# Clocks differ, and a report takes a moment to be written. One that is applied twice does no harm.
OVERLAP = timedelta(minutes=1)


class Report(NamedTuple):
    received_at: str
    product_id: str
    platform_id: str | None
    parent_id: str | None
    label: str | None
    price: float | None
    cost: float | None
    in_stock: bool


class Feed:
    """`news` may be called from any thread. The rest is for the one that answers requests."""

    def __init__(self, currency: str | None, read_at: datetime | None) -> None:
        """Amounts in another currency are passed over. Without `read_at`, every report counts."""
        self.currency = currency
        self.since = (read_at - OVERLAP if read_at else datetime.min.replace(tzinfo=UTC)).astimezone(UTC)
        self.read_to: dict[str, int] = {}
        self.by_id: dict[str, Report] = {}
        self.by_platform_id: dict[str, Report] = {}
        self.variant_ids: dict[str, set[str]] = defaultdict(set)

    def news(self, config: Config) -> list[Report]:
        sizes, since = inbox.files(config, inbox.PRODUCTS), self.since.isoformat()
        read_to, records = {}, []
        for uri, size in sizes.items():
            read_to[uri] = self.read_to.get(uri, 0)
            if inbox.day_of(uri) >= self.since.date() and size > read_to[uri]:
                with suppress(FileNotFoundError):  # it has been merged into a file that the next look will find
                    more, read_to[uri] = inbox.read_on(uri, read_to[uri])
                    records += [self._report(record) for record in more if record["received_at"] >= since]
        self.read_to = read_to
        return records

    def _report(self, record: inbox.Record) -> Report:
        is_ours = self.currency in (None, record["currency"])
        price, cost = (float(record[name]) if is_ours and record[name] else None for name in ("price", "cost"))
        return Report._make(record[name] for name in Report._fields)._replace(price=price, cost=cost)

    def take(self, reports: list[Report]) -> set[str]:
        """It returns every id that they name."""
        for report in reports:
            for latest, key in ((self.by_id, report.product_id), (self.by_platform_id, report.platform_id)):
                if key and report.received_at >= latest.get(key, report).received_at:
                    latest[key] = report
            if report.parent_id:
                self.variant_ids[report.parent_id].add(report.product_id)
        return {
            each for report in reports for each in (report.product_id, report.platform_id, report.parent_id) if each
        }

    def report_of(self, product_id: str, platform_id: str | None) -> Report | None:
        """A product that was deleted, or whose SKU has changed, is known only by its platform's id."""
        found = [self.by_id.get(product_id), self.by_platform_id.get(platform_id or "")]
        return max(filter(None, found), key=lambda report: report.received_at, default=None)

    def variants_of(self, product_id: str) -> list[Report]:
        reports = (self.by_id[each] for each in sorted(self.variant_ids.get(product_id, ())))
        return [report for report in reports if report.parent_id == product_id and report.product_id != product_id]
