"""Alerts through Airflow's notifiers: a webhook, or any notifier that the settings name."""

import logging
import os
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any

import httpx
import msgspec
from airflow.sdk import BaseNotifier

from pipeline.config.settings import Alerts
from pipeline.errors import SinkdriftError
from pipeline.operations import sending
from pipeline.operations.alert import Alert
from pipeline.progress import log
from pipeline.sources.feeds import http
from pipeline.warehouse import files

TIMEOUT_S = 20


class WebhookNotifier(BaseNotifier):
    """POSTs the context's alert as JSON. Chat services show its `text`."""

    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url

    def notify(self, context: Any) -> None:
        """Post the alert to the webhook as JSON."""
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


def senders(settings: Alerts, context: Any) -> dict[str, Callable[[Alert], None]]:
    """Return each way of sending an alert, by the name of its own record of what it has sent."""
    by_record = {}
    if settings.webhook_url or settings.notifier:
        by_record[sending.RECORD] = sender(settings, context)
    for number, url in enumerate(settings.urls, 1):
        by_record[f"alerts-{files.fingerprint(url)[:8]}.json"] = partial(
            _through_apprise, url, number
        )
    return by_record


def sender(settings: Alerts, context: Any) -> Callable[[Alert], None]:
    """Return a function that sends an alert through the notifier in the settings."""

    def send(alert: Alert) -> None:
        # A notifier renders its templates in place, so each alert gets a new one.
        _configured(settings)({**context, "alert": alert})

    return send


def _through_apprise(url: str, number: int, alert: Alert) -> None:
    """Send an alert to an address. That is a secret, so a message names it by its place."""
    import apprise

    logging.getLogger("apprise").disabled = True  # It would log the address.
    service = apprise.Apprise()
    if not service.add(os.path.expandvars(url)):
        raise SinkdriftError(f"Bad setting alerts.urls: Apprise cannot read address {number}.")
    title = f"sinkdrift: {alert.key}"
    if not service.notify(alert.text, title, body_format=apprise.NotifyFormat.TEXT):
        raise ConnectionError(f"Address {number} of alerts.urls did not take the alert.")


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
