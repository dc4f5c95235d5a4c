"""Take out of a stored sentence whatever it may have quoted from a row."""

import re

MASK = "…"

# A quoted text may itself hold apostrophes, so only one before a space or punctuation ends it.
# A sentence that was cut short may end inside one.
_QUOTED = r"(?<!\w)'.*?(?:'(?=[\s,.;:)?])|$)"
_PLACE = r"^[^\s:']+(?:, (?:line|row) \d+)?(?=[,:] )|[^\s']*\d{4}-\d\d-\d\d[^\s']*"
_PARTS = re.compile(
    rf"(?P<kept>{_PLACE}|(?<=[Cc]olumn ){_QUOTED}(?=, row )|'ssi [a-z -]+')"
    rf"|(?P<label>(?<=', row ).+?(?=: ))"
    rf"|(?P<quoted>{_QUOTED})"
    r"|(?<![\w.])-?\d(?:[\d,.]*\d)?(?:e[-+]?\d+)?",
    re.MULTILINE,
)


def masked(sentence: str) -> str:
    """Mask the quoted texts, row labels and figures. File names, line numbers and dates stay."""
    return _PARTS.sub(
        lambda part: part["kept"] or (f"'{MASK}'" if part["quoted"] else MASK), sentence
    )


def quoted_in(sentence: str) -> list[str]:
    return [text.strip("'") for text in re.findall(_QUOTED, sentence)]
