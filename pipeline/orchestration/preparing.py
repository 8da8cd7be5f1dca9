"""Make or upgrade the database of the environment's Airflow, with the pools and the DAGs in it.

`embedded.prepare` runs this module. Importing Airflow takes longer than any of the three steps, so
they share one process.
"""

import sys

from airflow.__main__ import main as airflow_main

from pipeline.orchestration import pools


def _airflow(*arguments: str) -> None:
    sys.argv = ["airflow", *arguments]
    airflow_main()


if __name__ == "__main__":
    _airflow("db", "migrate")
    pools.add_missing()
    _airflow("dags", "reserialize")
