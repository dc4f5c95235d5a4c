"""What a day must satisfy, and who is told when it does not."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator

from tasks.config.section import Section

Share = Annotated[float, Field(ge=0, le=1)]


class ShareBounds(Section):
    min: Share = 0.0
    max: Share = 1.0


class Checks(Section):
    max_bad_share: Share = 0.01
    max_missing_rate: Share = 0.95
    min_donors: int | None = Field(None, ge=0)
    pattern_shares: dict[str, ShareBounds] = Field(default_factory=dict)
    on_attention: Literal["publish", "fail"] = "publish"


class Alerts(Section):
    url: str | None = None

    @property
    def variable(self) -> str | None:
        """The environment variable that holds the Apprise address."""
        return self.url and self.url[2:-1]

    @field_validator("url")
    @classmethod
    def _names_a_variable(cls, url: str | None) -> str | None:
        """Refuse the address itself: it holds a token, and every run records the settings."""
        if url is not None and not re.fullmatch(r"\$\{\w+\}", url):
            raise ValueError(
                "the address does not belong in this file. Put it in an environment variable, "
                'and write "${NAME}" in its place'
            )
        return url
