"""Where the table lies in a text: its separator, names, units and first row of data."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from napari_euclid.readers.cells import is_gap, is_number
from napari_euclid.readers.headings import key, split_unit, unit_of
from napari_euclid.readers.opening import MAX_COLUMNS, check_count
from napari_euclid.readers.records import ReadError

HEAD_LINES = 400  # the data must begin within these
SPACES = " "  # as a separator: any run of white space
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^\d)\]]*[)\]])?')
_BRACKETED = re.compile(r"[(\[]\D*[)\]]")

Row = tuple[int, list[str]]  # a line's number from 0, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # the first line of data, from 0
    width: int  # the most cells in a row, empty ones too
    names: tuple[str, ...]  # empty if the table has no header
    units: tuple[str | None, ...]
    header: tuple[tuple[str, ...], ...]  # the rows of names and units as they stand
    sample: tuple[Row, ...]  # the first rows of data


def find_layout(path: Path, lines: list[str], separator: str | None = None) -> Layout:
    """The layout of the table in the first lines of a file."""
    check_count(path, max(map(len, lines), default=0), "characters in a line", 50 * MAX_COLUMNS)
    lines = _joined(lines)
    separator = separator or _separator(lines)
    rows = [(i, _split(line, separator)) for i, line in enumerate(lines)]
    rows = [(i, cells) for i, cells in rows if any(cells)]
    check_count(path, max((len(cells) for _, cells in rows), default=0), "columns", MAX_COLUMNS)
    above, data = _data_block(rows, lines)
    if not data:
        raise ReadError(
            f"{path.name} has no rows of numbers in its first {HEAD_LINES} lines; "
            "check that the export finished, and that this is the file with the data."
        )
    while len(above) > 1 and _is_spoilt_data(above[-1][1], above[-2][1]):
        data.insert(0, above.pop())
    groups, names, units = _header(above, data)
    if not names and len(data) > 1 and _names_among_numbers(data):
        names, data = data[0][1], data[1:]
    elif not names:
        usual = _usual_width(data)
        data = list(itertools.dropwhile(lambda row: _width(row[1]) != usual, data))
    names = names[: _width(names)]
    units = (units + [""] * len(names))[: len(names)]
    return Layout(
        separator,
        start=data[0][0],
        width=max(len(names), *(len(cells) for i, cells in rows if i >= data[0][0])),
        names=_distinct(names, groups),
        units=tuple(_unit(name, unit, names) for name, unit in zip(names, units, strict=True)),
        header=tuple(tuple(row) for row in (names, units) if any(row)),
        sample=tuple(data),
    )


def _joined(lines: list[str]) -> list[str]:
    """A quoted cell may run over lines: they join its first, and are left blank."""
    lines = list(lines)
    for i, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            odd = [j for j in range(i + 1, min(i + 20, len(lines))) if lines[j].count('"') % 2]
            if odd:
                lines[i : odd[0] + 1] = [" ".join(lines[i : odd[0] + 1])] + [""] * (odd[0] - i)
    return lines


def _split(line: str, separator: str) -> list[str]:
    line = line if is_gap(line.split(separator)[0]) else line.lstrip("#%")
    if separator == SPACES:
        return [word.strip('"') for word in _WORD.findall(line.lstrip("#%"))]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most digits inside numbers."""
    if lines and (told := re.match(r'"?sep=([^"])', lines[0], re.IGNORECASE)):
        return told[1]
    last = [line for line in lines if re.search(r"\d", line)][-30:]

    def digits(separator: str) -> float:
        rows = [_split(line, separator) for line in last]
        if 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            return 0
        inside = sum(sum(map(str.isdigit, c)) for cells in rows for c in cells if is_number(c))
        # Spaces also set free the numbers within labels, so they must win by far.
        return inside / 1.5 if separator == SPACES else inside

    scores = {separator: digits(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best] == 0:
        return ";"  # one column
    if best in (",", SPACES) and 2 * sum(map(is_number, last)) > len(last):
        # `1,5` is two numbers or one, and so is `5 N`: the header decides.
        titles = [_split(line, best) for line in lines if line.strip("`# ")]
        titles = [cells for cells in titles if not any(map(is_number, cells))]
        if titles and all(len(c) < 2 or (len(c) == 2 and unit_of(c[1])) for c in titles):
            return ";"
    return best


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _usual_width(rows: list[Row]) -> int:
    return Counter(_width(cells) for _, cells in reversed(rows)).most_common(1)[0][0]


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell and cell != "-"]
    known = sum(bool(unit_of(cell) or _BRACKETED.fullmatch(cell)) for cell in filled)
    numbers = [cell for cell in filled if is_number(cell)]
    if numbers and (known < 2 or set(numbers) != {"1"}):
        return False
    return 2 * known >= len(filled)


def _is_data(row: Row, lines: list[str]) -> bool:
    line, cells = row
    if (lines[line].startswith(("#", "%")) and not is_gap(cells[0])) or _is_units(cells):
        return False
    return any(map(is_number, cells)) or all(map(is_gap, cells))


def _data_block(rows: list[Row], lines: list[str]) -> tuple[list[Row], list[Row]]:
    """The rows of text above the data, and the data: the block with the most numbers.

    Blocks of settings and results may stand above it. A remark or a repeated header inside the
    data does not start a new block.
    """
    blocks: list[tuple[list[Row], list[Row]]] = []
    above: list[Row] = []
    for is_data, group in itertools.groupby(rows, lambda row: _is_data(row, lines)):
        run = list(group)
        if not is_data:
            above = run
        elif blocks and _continues(blocks[-1], above, run):
            blocks[-1][1].extend(run)
        else:
            blocks.append((above, run))

    def size(block: tuple[list[Row], list[Row]]) -> int:
        return sum(is_number(cell) for _, cells in block[1] for cell in cells)

    return max(reversed(blocks), key=size, default=([], []))


def _continues(block: tuple[list[Row], list[Row]], between: list[Row], run: list[Row]) -> bool:
    names, earlier = _header(between, run)[1], _header(*block)[1]
    if _usual_width(block[1]) != _usual_width(run):
        return bool(earlier) and not names and _width(earlier) >= _usual_width(run)
    filled = [name for name in names if name]
    return len(set(filled)) < 2 or names == earlier


def _header(above: list[Row], data: list[Row]) -> tuple[list[str], list[str], list[str]]:
    """The rows of group names, names and units; each is empty where there is none."""
    rows = [cells for _, cells in above if not all(re.fullmatch("[-=_]{2,}|", c) for c in cells)]
    needed = _usual_width(data)
    # A remark may stand between the header and the data.
    while rows and 2 * sum(map(bool, rows[-1])) <= needed and _width(rows[-1]) < needed:
        if _is_units(rows[-1]) or (len(rows) == 1 and sum(map(bool, rows[0])) > 1):
            break
        rows.pop()
    units: list[str] = []
    if len(rows) > 1 and _is_units(rows[-1]) and _width(rows[-2]) >= _width(rows[-1]):
        units = rows.pop()
    names = rows.pop() if rows else []
    return (rows[-1] if rows else []), names, units


def _is_spoilt_data(cells: list[str], above: list[str]) -> bool:
    """Whether a row of text under the header is a first row of data, such as `about 1.5`."""
    filled = [cell for cell in cells if cell]
    alike = len(filled) > 1 and len(set(filled)) == 1
    valued = all(re.search(r"\d[.,]\d", cell) for cell in filled)
    return (alike or valued) and _width(cells) == _width(above) and not _is_units(cells)


def _names_among_numbers(data: list[Row]) -> bool:
    """Whether the first row is a header such as `time,1,2`."""
    pairs = zip(data[0][1], data[1][1], strict=False)
    same_width = _width(data[0][1]) == _width(data[1][1])
    return same_width and any(is_number(b) and not (is_number(a) or is_gap(a)) for a, b in pairs)


def _unit(name: str, below: str, names: list[str]) -> str | None:
    # Beside `force_f`, the last letter of `force_n` is a direction and not the newton.
    siblings = [other for other in names if other[:-1] == name[:-1]]
    lettered = re.search(r"[_ ][a-zA-Z]$", name) and len(set(siblings)) > 1
    own = None if lettered else split_unit(name)[1]
    other = below.strip("()[] ")
    return unit_of(below) or own or (other if other not in ("", "-", "1") else None)


def _distinct(names: list[str], groups: list[str]) -> tuple[str, ...]:
    """Names that stand twice take their group's name, or else their column's number."""
    names = [" ".join(name.split()) or str(i + 1) for i, name in enumerate(names)]
    if len(set(map(key, names))) < len(names) and sum(map(bool, groups)) > 1:
        spans = itertools.accumulate(groups + [""] * len(names), lambda last, new: new or last)
        for i, (name, group) in enumerate(zip(list(names), spans, strict=False)):
            stem, unit = split_unit(group)
            names[i] = f"{stem} {name}{f' ({unit})' if unit else ''}".strip()
    counts = Counter(names)
    return tuple(f"{n} (column {i + 1})" if counts[n] > 1 else n for i, n in enumerate(names))
