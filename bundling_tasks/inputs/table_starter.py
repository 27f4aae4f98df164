"""`bundling init` for a database: a config, guessed from some rows of its tables."""

from pathlib import Path

from pydantic import ValidationError

from bundling_tasks.core import connections
from bundling_tasks.core.config.input import Input
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.recognising import Recognised, recognise, reconcile
from bundling_tasks.inputs.sources.raw_file import with_cells
from bundling_tasks.inputs.sources.sql_files import sample_of_table
from bundling_tasks.inputs.starter import INIT_ADVICE, NO_CATALOG, Starter, told
from bundling_tasks.inputs.where import Where

CONNECTION = "shop"  # the Airflow connection that the config names in place of a URL with a secret


def write_table_config(folder: Path, database: str, tables: dict[str, str], where: Where) -> str:
    """Write `folder`/bundling.toml for the table of each input, and say what was found."""
    starter = Starter(folder)
    settings = _checked(database, tables, where)
    files: list[Recognised] = []
    refusals = []
    for kind, name in tables.items():
        sample = sample_of_table(settings.events, name, kind, settings.where)
        try:
            files.append(recognise([Path(name)], sample, None, kind))
        except BundlingError as error:
            refusals.append(f"Not recognised: {with_cells(error).removesuffix(INIT_ADVICE)}")
    files = reconcile(files)

    location, signing_in = _without_secrets(database)
    starter.write(dict.fromkeys(tables, location), files, tables, settings.where)

    lines = [line for file in files for line in told(file)] + refusals
    if "catalog" not in tables:
        lines.append(NO_CATALOG)
    return "\n".join([*lines, *signing_in, f"Wrote {starter.target}. {starter.todo}"])


def _checked(database: str, tables: dict[str, str], where: Where) -> Input:
    if not connections.is_database(database):
        raise BundlingError("--database must start with postgresql://, bigquery://, snowflake:// or airflow://.")
    try:
        return Input.model_validate({"events": database, "tables": tables, "where": where})
    except ValidationError as error:
        fault = error.errors()[0]
        raise BundlingError(f"--{fault['loc'][-1]} {fault['msg'].removeprefix('Value error, ')}.") from None


def _without_secrets(database: str) -> tuple[str, list[str]]:
    """What the config calls the database, and what the user must then do to sign in."""
    public = connections.without_secrets(database)
    if public == database:
        return database, []
    if connections.dialect_of(database) == "postgresql":
        return public, ["The password is not in the config. Put it in the variable PGPASSWORD, or in ~/.pgpass."]
    advice = (
        f"The URL holds a secret, so the config names the Airflow connection {CONNECTION!r} in its place. "
        f"Put the URL in the variable AIRFLOW_CONN_{CONNECTION.upper()}."
    )
    return connections.AIRFLOW + CONNECTION, [advice]
