"""Name the response with its scale. Two errors are comparable only if these names agree."""

from tasks.config import Config

# The settings that decide what a response's values mean.
RESPONSE_MEANING = {"from_", "recode", "within_days", "absent"}


def response_of(config: Config) -> str:
    """Return a name such as 'income', 'log(income)' or 'category(default)'."""
    response = config.response
    if response.is_category:
        return f"category({response.column})"
    return f"log({response.column})" if response.transform == "log" else response.column


def is_same_response(then: Config, now: Config) -> bool:
    """Whether a model fitted under `then` predicts what `now` calls the response."""
    old, new = (config.response.model_dump(include=RESPONSE_MEANING) for config in (then, now))
    return response_of(then) == response_of(now) and old == new
