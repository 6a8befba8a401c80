"""An export may hold several sensors' rows. These tell them apart, and pick some by --where."""

from collections import Counter
from collections.abc import Iterable, Sequence

from app.files.cells import Row
from app.files.columns import find
from app.files.errors import ReadError
from app.files.names import Column
from app.wording import listed, quoted

_MOST_SERIES = 50


class Selection:
    """The rows that --where asks for."""

    def __init__(self, columns: list[Column], conditions: Sequence[str]) -> None:
        self.wanted: dict[Column, set[str]] = {}
        for condition in conditions:
            name, equals, value = condition.partition("=")
            if not equals:
                raise ReadError(f"--where {quoted(condition)} must be COLUMN=VALUE, such as entity_id=sensor.kitchen")
            self.wanted.setdefault(find(columns, name, "--where"), set()).add(value.strip())
        self._tests = [(column.index, values) for column, values in self.wanted.items() if "*" not in values]

    def __call__(self, row: Row) -> bool:
        return all(row.cells[index] in values for index, values in self._tests)

    def nothing_found(self, rows: Iterable[Row]) -> ReadError:
        found = distinct(rows, list(self.wanted))
        holds = "; ".join(f"{quoted(column.label)} holds {listed(values)}" for column, values in found.items())
        return ReadError(f"no row matches --where: {holds}")


def distinct(rows: Iterable[Row], columns: list[Column]) -> dict[Column, list[str]]:
    """The first few values of each column, the commonest first."""
    found: dict[Column, Counter[str]] = {column: Counter() for column in columns}
    places = [(column.index, values) for column, values in found.items()]
    for row in rows:
        for index, values in places:
            if (cell := row.cells[index]) and (cell in values or len(values) < _MOST_SERIES):
                values[cell] += 1
    # A name that occurs once beside one that occurs often is a damaged line, if it is a piece of that one.
    return {
        column: [name for name, count in values.most_common() if count > 1 or not is_piece(name, values)]
        for column, values in found.items()
    }


def is_piece(name: str, names: Iterable[str]) -> bool:
    return any(name != other and other.endswith(name) for other in names)


def several_series(column: Column, values: list[str]) -> ReadError:
    return ReadError(
        f"column {quoted(column.label)} names several series ({listed(values)}): choose one with "
        f"--where {quoted(f'{column.label}={values[0]}')}, or mix them with --where {quoted(f'{column.label}=*')}",
        [["--where", f"{column.label}={value}"] for value in values],
    )
