"""What a project predicts, as a name under which errors can be compared."""

from tasks.config import Config


def response_of(config: Config) -> str:
    """'income', 'log(income)' or 'category(default)'."""
    response = config.response
    if response.is_category:
        return f"category({response.column})"
    return f"log({response.column})" if response.transform == "log" else response.column
