"""`python -m pipeline.orchestration.pools` adds the pools that Airflow lacks, and resizes none."""

import json

from airflow.models.pool import Pool

from pipeline import bundled


def add_missing() -> None:
    """Create sinkdrift's pools in Airflow. A pool that already exists keeps its size."""
    for name, pool in json.loads((bundled.DAGS / "pools.json").read_bytes()).items():
        if not Pool.get_pool(name):
            Pool.create_or_update_pool(name, **pool)


if __name__ == "__main__":
    add_missing()
