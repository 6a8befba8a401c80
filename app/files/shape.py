"""Finds the separator of a table, and the shape that its rows of data have."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from app.files.cells import SPACES, WHOLE, Kind, Row, comment, kind, split, stamp_of, usual_kind
from app.files.options import ReadOptions
from app.files.source import Line
from app.files.values import is_unit

VALUES = ("number", "time")
# A line such as 'Rate,100' is more likely a remark above the table than one of its rows.
_REMARK = 0.2


@dataclass
class Shape:
    separator: str
    kinds: list[Kind]
    required: int  # a row with fewer cells is torn
    support: float  # about how many rows have this shape
    rows: list[Row]  # those rows

    def fits(self, cells: list[str]) -> bool:
        pairs = [(usual, kind(cell)) for usual, cell in zip(self.kinds, cells, strict=False) if usual in VALUES]
        agrees = all(found in (usual, "missing") for usual, found in pairs)
        too_long = any(kind(cell) == "number" for cell in cells[len(self.kinds) :])
        return len(cells) >= self.required and agrees and not too_long and self.has_values(cells)

    def has_values(self, cells: list[str]) -> bool:
        return any(usual in VALUES and kind(cell) == usual for usual, cell in zip(self.kinds, cells, strict=False))


def find_shape(head: list[Line], options: ReadOptions) -> Shape | None:
    lines = [(number, text) for number, text in head if text.strip() and comment(text) is None]
    if separator := options.separator or _declared(head):
        return _shape(lines, separator) or _shape(lines, WHOLE)
    separators = ["\t", ";", "|", *([] if options.decimal == "," else [","]), SPACES, WHOLE]
    separators += [","] if options.decimal == "," else []
    shapes = [shape for separator in separators if (shape := _shape(lines, separator)) and _plausible(shape)]
    most = max((shape.support for shape in shapes), default=0)
    # Spaces and commas also occur inside cells, so the first separator that explains the table wins.
    shapes = [shape for shape in shapes if shape.support >= 0.6 * most]
    whole = next((shape for shape in shapes if shape.separator == WHOLE), None)
    if whole and shapes[0].separator in (",", SPACES) and _one_column(shapes[0], whole, lines):
        return whole
    return shapes[0] if shapes else None


def _declared(head: list[Line]) -> str | None:
    """Excel's first line 'sep=;'."""
    match = re.fullmatch(r'"?sep=([^"])"?[,;\t]*', head[0][1], re.IGNORECASE) if head else None
    return match[1] if match else None


def _shape(lines: list[Line], separator: str) -> Shape | None:
    rows = [Row(number, text, split(text, separator)) for number, text in lines if _has(text, separator)]
    firsts = Counter(row.cells[0] for row in rows)
    alike: dict[tuple[int, bool], list[Row]] = defaultdict(list)
    support: dict[tuple[int, bool], float] = defaultdict(float)
    for row in rows:
        kinds = list(map(kind, row.cells))
        values = kinds.count("number") + kinds.count("time")
        if values:
            labelled = kinds[0] == "word"
            prose = separator == SPACES and kinds.count("word") > values and labelled
            alike[len(kinds), labelled].append(row)
            # A first cell with many digits is no label but a time, in a spelling that is not known.
            setting = labelled and firsts[row.cells[0]] == 1 and sum(map(str.isdigit, row.cells[0])) < 4
            support[len(kinds), labelled] += _REMARK if prose or setting else 1
    if not support:
        return None
    best = max(support, key=lambda group: (support[group], alike[group][-1].line))
    usual = [usual_kind(cells) for cells in zip(*(row.cells for row in alike[best]), strict=True)]
    # Some programs leave out the empty cells at the end of a row.
    shorter = [
        width for width, labelled in support if labelled == best[1] and support[width, labelled] > 2 + support[best] / 5
    ]
    required = min([max(k for k, name in enumerate(usual, 1) if name in VALUES or k == 1), *shorter])
    total = sum(weight for (_, labelled), weight in support.items() if labelled == best[1])
    return Shape(separator, usual, required, total, alike[best])


def _has(text: str, separator: str) -> bool:
    """What parts a terminal's stamp from the line does not count, unless it is a tab before one number."""
    line = (stamp_of(text) or [text])[-1]
    return separator in (text if separator == SPACES or (separator == "\t" and kind(line) == "number") else line)


def _plausible(shape: Shape) -> bool:
    """False where the cells still hold another separator."""
    if shape.separator == WHOLE:
        return shape.kinds[-1] == "number"
    cells = shape.rows[len(shape.rows) // 2].cells
    glued = r"[-+.\d]+[,;]|[-+.\d]+(?: +[-+.\d]+)+" if shape.separator == "," else r".*\d[,;]"
    return len(cells) > 1 and not any(kind(cell) != "time" and re.fullmatch(glued, cell) for cell in cells)


def _one_column(parted: Shape, whole: Shape, lines: list[Line]) -> bool:
    """Whether lines such as '21,5' or '21.5 °C' are one number each. Only a header can tell '21,5' from two."""
    if whole.support < parted.support * 0.9:
        return False
    if parted.kinds[-1] == "word" or whole.support > parted.support * 1.5:
        return True
    above = [text for number, text in lines if number < whole.rows[0].line]
    if not above or kind(above[-1].strip()) == "missing":
        return False
    names = split(above[-1], parted.separator)
    return len(names) == 1 or (is_unit(names[1].strip("()[]")) and not is_unit(names[0]) and len(names[1]) > 1)
