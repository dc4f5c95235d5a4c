"""Numbers and users' text, as the page shows them."""

import math
import re
from datetime import date
from typing import TypeGuard

from markupsafe import Markup

ABSENT = "–"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Control characters, marks that reverse the text around them, and bytes that were not decoded.
_INVISIBLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


def is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def figure(value: float | None) -> str:
    """Three significant digits, or all of the digits before the point."""
    if not is_known(value):
        return ABSENT
    if value == 0:
        return "0"
    digits, _, exponent = f"{value:.2e}".partition("e")
    power = int(exponent)
    if -4 <= power < 9:
        return with_minus(f"{value:,.{max(0, 2 - power)}f}")
    return f"{with_minus(digits)}×10{str(power).translate(_SUPERSCRIPTS)}"


def amount(value: float | None) -> str:
    """A figure that may be a count: a whole number shows no decimals."""
    if is_known(value) and value == round(value) and abs(value) < 100:
        return with_minus(f"{value:.0f}")
    return figure(value)


def percent(share: float | None, decimals: int = 1) -> str:
    """A share in percent, never rounded to 0% or to 100%."""
    if not is_known(share):
        return ABSENT
    if share in (0, 1):
        return f"{share:.0%}"
    least = 10 ** -(decimals + 2)
    if 0 < share < least:
        return f"<{least:.{decimals}%}"
    if 1 - least < share < 1:
        return f">{1 - least:.{decimals}%}"
    return with_minus(f"{share:,.{decimals}%}")


def proportion(value: float | None) -> str:
    """A figure on a scale up to 1, such as an AUC or R²."""
    if not is_known(value) or abs(value) >= 10:
        return figure(value)
    return with_minus(f"{value:z.3f}")


def p_value(value: float | None) -> str:
    if not is_known(value):
        return figure(value)
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def signed(value: float) -> str:
    return with_minus(f"{value:+g}") if value else "0"


def dated(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def month(name: str) -> str:
    """'2026-03' as 'Mar 2026', and '2026-03/2026-05' as 'Mar–May 2026'."""
    first, *last = (f"{date.fromisoformat(f'{one}-01'):%b %Y}" for one in name.split("/"))
    return f"{first.removesuffix(last[0][3:])}–{last[0]}" if last else first


def with_commands(sentence: str) -> Markup:
    """Set a quoted command of ours as code."""
    parts = re.split(r"'(ssi [^']*)'", sentence)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(parts)
    )


def whole(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def with_minus(number: str) -> str:
    return number.replace("-", "−")


def short(text: object, length: int = 80) -> str:
    """Shorten text in the middle, since paths and terms often differ only at the end."""
    full = str(text)
    return full if len(full) <= length else f"{full[: length // 2]}…{full[1 - length // 2 :]}"


def visible(value: object) -> object:
    """Show as an escape, such as \\x00, each character that would hide or disturb text."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1], value)
    return value
