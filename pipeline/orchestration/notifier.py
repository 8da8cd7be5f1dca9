"""Alerts through Airflow's notifiers: a webhook, or any notifier that the settings name."""

import pkgutil
from collections.abc import Callable
from typing import Any

import httpx
import msgspec
from airflow.sdk import BaseNotifier

from pipeline.config.settings import Alerts
from pipeline.errors import SinkdriftError
from pipeline.operations.alert import Alert
from pipeline.progress import log
from pipeline.sources.feeds import http

TIMEOUT_S = 20


class WebhookNotifier(BaseNotifier):
    """POSTs the context's alert as JSON. Chat services show its `text`."""

    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url

    def notify(self, context: Any) -> None:
        alert = context["alert"]
        body = {name: getattr(alert, name) for name in ("text", "kind", "key", "day", "runbook")}
        body["events"] = msgspec.to_builtins(alert.events)
        # A webhook's address is a secret, so it stays out of the message.
        try:
            with http.new_client(TIMEOUT_S) as client:
                status = client.post(self._url, json=body, follow_redirects=False).status_code
        except httpx.HTTPError as error:
            raise ConnectionError(f"The webhook is out of reach: {type(error).__name__}") from None
        if status >= 300:
            raise ConnectionError(f"The webhook answered HTTP {status}.")


def beat(url: str) -> None:
    """Call the heartbeat. If that fails, the monitor behind it notices, so it only warns."""
    try:
        with http.new_client(TIMEOUT_S) as client:
            client.get(url).raise_for_status()
    except httpx.HTTPError as error:
        log.warning(f"Warning: the heartbeat could not be called ({type(error).__name__}).")


def sender(settings: Alerts, context: Any) -> Callable[[Alert], None]:
    def send(alert: Alert) -> None:
        # A notifier renders its templates in place, so each alert gets a new one.
        _configured(settings)({**context, "alert": alert})

    return send


def _configured(settings: Alerts) -> BaseNotifier:
    if not settings.notifier:
        assert settings.webhook_url
        return WebhookNotifier(settings.webhook_url)
    try:
        return pkgutil.resolve_name(settings.notifier)(**settings.notifier_args)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise SinkdriftError(
            f"Bad setting alerts.notifier = {settings.notifier!r}: {error}. Give the full name of "
            "an installed notifier, and its arguments in alerts.notifier_args."
        ) from None
