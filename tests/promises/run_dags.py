"""Run the DAGs of several releases under a real Airflow, which reads its environment on import.

The argument is JSON: for each release, its groups of runs, each with its environment variables.
Airflow's database is migrated once, and each release starts on a new copy of it.
"""

import gc
import json
import os
import sqlite3
import sys
from contextlib import closing
from unittest import mock


def run_group(runs, variables):
    from airflow.dag_processing.dagbag import DagBag, sync_bag_to_db

    with mock.patch.dict(os.environ, variables):
        folder = variables["AIRFLOW__CORE__DAGS_FOLDER"]
        bag = DagBag(folder)
        sync_bag_to_db(bag, "dags-folder", None)
        for name, conf in runs.items():
            dag = bag.dags[name]
            assert dag.fileloc.startswith(folder)
            assert dag.test(logical_date=None, run_conf=conf).state == "success", name


def main():
    gc.disable()
    from airflow import settings
    from airflow.dag_processing.bundles.manager import DagBundlesManager
    from airflow.utils.db import upgradedb

    upgradedb()
    DagBundlesManager().sync_bundles_to_db()
    migrated = sqlite3.connect(":memory:")
    with closing(sqlite3.connect(settings.engine.url.database)) as database:
        database.backup(migrated)
        for groups in json.loads(sys.argv[1]):
            settings.Session.remove()
            migrated.backup(database)
            for runs, variables in groups:
                run_group(runs, variables)
            ran = {name for (name,) in database.execute("SELECT dag_id FROM dag_run")}
            assert ran == {name for runs, _ in groups for name in runs}


if __name__ == "__main__":
    main()
