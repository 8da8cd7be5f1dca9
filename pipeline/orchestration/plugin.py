"""The sinkdrift page in Airflow's navigation, and the reports behind it."""

from typing import Any, ClassVar
from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.plugins_manager import AirflowPlugin

from pipeline.orchestration import stopping
from pipeline.orchestration.writes import OneWriteAtATime

ON_SQLITE = conf.get("database", "sql_alchemy_conn").startswith("sqlite")
BASE_PATH = urlsplit(conf.get("api", "base_url", fallback="")).path.rstrip("/")


class _Site:
    """Every Airflow process loads the plugins, so the web app is built at its first request."""

    _app: Any = None

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if self._app is None:
            from pipeline.orchestration.web import app

            self._app = app
        await self._app(scope, receive, send)


class SinkdriftPlugin(AirflowPlugin):
    name = "sinkdrift"
    listeners: ClassVar = [stopping]  # type: ignore[misc]
    fastapi_apps: ClassVar = [{"app": _Site(), "url_prefix": "/sinkdrift", "name": "sinkdrift"}]  # type: ignore[misc]
    external_views: ClassVar = [  # type: ignore[misc]
        {
            "name": "sinkdrift",
            "href": f"{BASE_PATH}/sinkdrift/",
            "destination": "nav",
            "url_route": "sinkdrift",
        }
    ]
    fastapi_root_middlewares: ClassVar = (  # type: ignore[misc]
        [{"middleware": OneWriteAtATime, "name": "one write at a time"}] if ON_SQLITE else []
    )
