"""The ways in which input can be wrong."""


class ConfigError(ValueError):
    """A configuration that cannot be used. `errors` pairs each wrong field with its cause and cure."""

    def __init__(self, field: str, message: str, *more: tuple[str, str]) -> None:
        super().__init__(field, message, *more)
        self.errors = [(field, message), *more]

    def __str__(self) -> str:
        return "; ".join(f"{field}: {message}" if field else message for field, message in self.errors)


class SampleError(ValueError):
    """A refused sample. It has changed nothing. `code` is the one that the service replies with."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class SnapshotError(ValueError):
    """A snapshot that is damaged, or was written by a newer release."""


class NewerSnapshotError(SnapshotError):
    """The snapshot is whole, and only a later release can read it."""

    def __str__(self) -> str:
        return f"{self.args[0]}; upgrade Corridor"
