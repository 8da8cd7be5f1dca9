"""What a polled address is called, without any key that it holds."""

from pipeline import addresses
from pipeline.config.settings import Settings


def as_provider(address: int) -> str:
    """Return the name that one of several addresses has in the ledger, as Rio's providers do."""
    return f"address {address + 1}"


def in_words(settings: Settings, address: int) -> str:
    """Return how a message refers to one of the feed's addresses."""
    urls = settings.positions.urls
    if len(urls) == 1:
        return "the feed"
    return f"the feed's {as_provider(address)} ({addresses.shown(urls[address])})"
