"""A warehouse holds one shop, which it knows by that shop's lake."""

from datetime import date

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, new_token, open_lake
from bundling_tasks.core.locks import held
from bundling_tasks.warehouse.database import Database, shown


def lake_id(config: Config) -> str:
    """It is drawn once, and goes wherever the lake is moved or restored."""
    uri = f"{open_lake(config, create=True)}/id.json"
    with held(config, "id"):
        if not storage.read_rebuildable_json(uri):
            storage.write_json(uri, new_token())
    return storage.read_json(uri)


def published_days(database: Database) -> list[date]:
    return [row[0] for row in database.run("SELECT as_of_date FROM nights_v1 ORDER BY 1").fetchall()]


def refuse_another_shops(database: Database, config: Config) -> None:
    """One with no night is anyone's. One that names no lake yet belongs to a lake that published one of its nights."""
    days, owner = published_days(database), database.value("SELECT lake_id FROM shop_v1")
    is_ours = owner == lake_id(config) if owner else any(Night(config, day).manifest("publish") for day in days)
    if days and not is_ours:
        raise BundlingError(
            f"The warehouse at {shown(config.warehouse)} holds nights up to {days[-1]} that did not come from the lake "
            f"at {config.lake.path}, so nothing was changed. If they are another shop's, give this one its own "
            "warehouse.url or warehouse.schema. If they are this shop's, and its lake was lost, run `bundling claim`."
        )


def sign(database: Database, config: Config) -> None:
    """Make it this shop's, and tell it the shop's time zone."""
    shop = (lake_id(config), config.input.timezone)
    if database.run("SELECT lake_id, timezone FROM shop_v1").fetchone() != shop:
        database.run("DELETE FROM shop_v1")
        database.run("INSERT INTO shop_v1 (lake_id, timezone) VALUES (?, ?)", list(shop))
