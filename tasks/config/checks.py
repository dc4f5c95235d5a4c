"""What a day must satisfy."""

from typing import Annotated

from pydantic import Field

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
