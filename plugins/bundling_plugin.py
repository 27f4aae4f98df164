"""Shows the Bundles page, and each night's report and Data Docs, inside the Airflow UI, to users who are logged in."""

from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.plugins_manager import AirflowPlugin

from bundling_airflow import listener
from bundling_airflow.pages import app

ROOT = urlsplit(conf.get("api", "base_url", fallback="") or "").path.rstrip("/")


class BundlingPlugin(AirflowPlugin):
    name = "bundling"
    listeners = [listener]
    fastapi_apps = [{"app": app, "url_prefix": "/bundling", "name": "bundling"}]
    # Airflow would put a tab for runs on every team's DAGs, so a run's pages are links on its tasks instead.
    external_views = [
        {
            "name": "Bundles",
            "href": f"{ROOT}/bundling/choose",
            "destination": "nav",
            "url_route": "bundles",
            "category": "browse",
        }
    ]
