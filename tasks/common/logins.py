"""Keep the user and password of an address out of what is shown."""

from urllib.parse import urlsplit


def without_login(url: str, text: str | None = None) -> str:
    """`text`, or by default `url` itself, without the user and password of `url`."""
    login, text = urlsplit(url).netloc.rpartition("@")[0], url if text is None else text
    return text.replace(f"{login}@", "") if login else text
