"""`python -m bundling_airflow.scheduler`: Airflow's scheduler, with the libraries that every task needs already loaded.

Each task is a fork of this process, and most of a small shop's night would otherwise go on importing them. TensorFlow
is not among them, since it does not survive a fork.
"""

import gc
import importlib
import os
import sys

from bundling_tasks.core import process

SHARED = ("pandas", "scipy.stats", "sklearn.feature_extraction.text", "bundling_tasks.pipeline.runner")

if __name__ == "__main__":
    process.set_up()
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    from airflow.__main__ import main

    from bundling_tasks.checkpoints.runner import import_great_expectations

    for module in (*SHARED, "bundling_airflow.operators"):
        importlib.import_module(module)
    import_great_expectations()
    gc.freeze()
    sys.argv = ["airflow", "scheduler", "--skip-serve-logs"]
    main()
