"""What the DAG files share: the shop's config, and stages as Airflow tasks."""
