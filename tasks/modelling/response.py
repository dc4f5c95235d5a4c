"""Name the response with its scale. Two errors are comparable only if these names agree."""

from tasks.config import Config


def response_of(config: Config) -> str:
    """Return a name such as 'income', 'log(income)' or 'category(default)'."""
    response = config.response
    if response.is_category:
        return f"category({response.column})"
    return f"log({response.column})" if response.transform == "log" else response.column
