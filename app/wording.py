"""Names, texts and counts as they stand in a message."""


def quoted(text: str) -> str:
    """Short, and with control characters escaped, so that it is safe on a terminal."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(names: list[str], most: int = 12) -> str:
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
