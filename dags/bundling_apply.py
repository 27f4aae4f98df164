"""
### Publish decisions, stock and prices now

It does what `bundling apply` does: the night that is on show is scored again under today's catalogue, rules and
decisions, with no training. The *Publish* button of the Bundles page starts it, and so do that page's buttons for a test.

If it fails because the catalogue has changed too much, and the change is real, trigger it with **Accept changes**.
"""

from airflow.sdk import DAG, Param

from bundling_airflow import actions
from bundling_airflow.operators import ActionOperator
from bundling_airflow.shop import ACCEPT_CHANGES, action_arguments, this_shop

shop = this_shop()
test = Param(
    "leave",
    enum=["leave", "start", "stop"],
    title="Test",
    description="Start a test of the approved bundles against a holdout, or stop the test that is running.",
)

with DAG(doc_md=__doc__, **action_arguments(shop, "bundling_apply", accept_changes=ACCEPT_CHANGES, test=test)) as dag:
    ActionOperator(task_id="apply", shop=shop, action=actions.apply)
