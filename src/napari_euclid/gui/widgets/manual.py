"""The manual, in a window of its own. It comes with the package, so it needs no network."""

import re
from io import BytesIO
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import (
    QColor,
    QDesktopServices,
    QGuiApplication,
    QImage,
    QTextBlock,
    QTextCursor,
    QTextDocument,
)
from qtpy.QtWidgets import QDialog, QPushButton, QSizePolicy, QTextBrowser, QWidget

from napari_euclid.gui.state.turns import Turn
from napari_euclid.gui.widgets.layout import bar, column
from napari_euclid.gui.widgets.style import flat
from napari_euclid.gui.widgets.text import Words

_SIZE = (780, 640)
_LINK_COLOUR = "#3d8fe0"
_EQUATION = re.compile(r"```math\n(.*?)\n```", re.DOTALL)


def manual_folder() -> Path:
    """In a checkout its own pages, and otherwise the copy in the wheel."""
    package = Path(__file__).parents[2]
    checkout = package.parents[1]
    return checkout / "docs" if (checkout / "mkdocs.yml").is_file() else package / "manual"


def anchor(heading: str) -> str:
    """As MkDocs makes them."""
    return re.sub(r"[-\s]+", "-", re.sub(r"[^\w\s-]", "", heading).strip().lower())


def show_manual(beside: QWidget, place: str) -> "Manual":
    """Open a page at a heading, such as "rig.md#grips"."""
    manual = beside.window().findChild(Manual) or Manual(beside.window())
    manual.show()
    manual.raise_()
    manual.turn_to(place)
    return manual


def help_button(place: str) -> QPushButton:
    button = flat(QPushButton("Help"))
    button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    button.clicked.connect(lambda: show_manual(button, place))
    return button


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("napari-euclid: the manual")
        self.resize(*_SIZE)
        self._visited: list[tuple[Path, str]] = []
        self._equations: dict[tuple[str, str], QImage] = {}  # by LaTeX and ink
        self._typesetting = Turn(self, lambda: self._show(*self._visited.pop()), pause=10)
        self.text = QTextBrowser()
        self.text.setOpenLinks(False)
        self.text.anchorClicked.connect(self._follow)
        self.back, contents = QPushButton("← Back"), QPushButton("Contents")
        self.back.clicked.connect(self._go_back)
        contents.clicked.connect(lambda: self.turn_to("index.md"))
        for button in (self.back, contents):
            button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
            button.setAutoDefault(False)
        column(bar(flat(self.back), flat(contents), Words()), self.text, into=self, stretch=1)
        self.setContentsMargins(6, 6, 6, 6)

    def turn_to(self, place: str) -> None:
        page, _, heading = place.partition("#")
        self._show(manual_folder() / page, heading)

    def _follow(self, url: QUrl) -> None:
        here = self._visited[-1][0]
        if url.isRelative():
            self._show(here.parent / url.path() if url.path() else here, url.fragment())
        else:
            QDesktopServices.openUrl(url)

    def _go_back(self) -> None:
        self._visited.pop()
        self._show(*self._visited.pop())

    def _show(self, page: Path, heading: str) -> None:
        self._visited.append((page, heading))
        self.back.setEnabled(len(self._visited) > 1)
        try:
            words = page.read_text(encoding="utf-8")
        except (OSError, UnicodeError):
            words = "This page is not part of the installed manual."
        equations, ink = dict[str, QImage](), self.text.palette().text().color().name()
        if due := [one for one in _EQUATION.findall(words) if (one, ink) not in self._equations]:
            # One at a time. Matplotlib's parser is shared, so a worker cannot have it.
            self._equations[due[0], ink] = _equation(due[0], ink)
            self.text.setPlainText("Typesetting the equations…")
            self._typesetting.start()
            return
        self._typesetting.stop()
        document = QTextDocument(self.text)
        document.setDefaultFont(self.text.font())
        document.setDocumentMargin(14)

        def drawn(found: re.Match[str]) -> str:
            equations[name := f"equation-{len(equations)}"] = self._equations[found[1], ink]
            return f"![equation]({name})"

        document.setMarkdown(_EQUATION.sub(drawn, words))
        start, block = document.begin(), document.begin()
        while block.isValid():
            _typeset(block, document, page.parent, equations)
            if block.blockFormat().headingLevel() and anchor(block.text()) == heading:
                start = block
            block = block.next()
        self.text.setDocument(document)
        top = document.documentLayout().blockBoundingRect(start).top()
        self.text.moveCursor(QTextCursor.MoveOperation.End)  # lays the whole page out
        self.text.setTextCursor(QTextCursor(start))
        self.text.verticalScrollBar().setValue(int(top) - 8)


def _equation(latex: str, ink: str) -> QImage:
    from matplotlib.figure import Figure

    figure, picture = Figure(), BytesIO()
    figure.text(0, 0, f"${' '.join(latex.split())}$", color=ink, size=13, math_fontfamily="cm")
    dpi = 96 * QGuiApplication.primaryScreen().devicePixelRatio()
    figure.savefig(picture, dpi=dpi, transparent=True, bbox_inches="tight", pad_inches=0.05)
    return QImage.fromData(picture.getvalue())


def _typeset(
    block: QTextBlock, document: QTextDocument, folder: Path, equations: dict[str, QImage]
) -> None:
    """Qt crowds headings, draws pictures at full size, and links in a blue that is lost on dark."""
    cursor, shape = QTextCursor(block), block.blockFormat()
    if shape.headingLevel():
        shape.setTopMargin(18)
        shape.setBottomMargin(6)
        cursor.setBlockFormat(shape)
    for part in block.textFormats():
        look = part.format
        if look.isImageFormat():
            name, ratio = (
                look.toImageFormat().name(),
                QGuiApplication.primaryScreen().devicePixelRatio(),
            )
            picture = QImage(equations.get(name, str(folder / name)))
            if picture.width() > (room := int(ratio * (_SIZE[0] - 80))):
                picture = picture.scaledToWidth(room, Qt.TransformationMode.SmoothTransformation)
            picture.setDevicePixelRatio(ratio)
            document.addResource(QTextDocument.ResourceType.ImageResource, QUrl(name), picture)
        elif look.isAnchor():
            look.setForeground(QColor(_LINK_COLOUR))
            cursor.setPosition(block.position() + part.start)
            cursor.setPosition(cursor.position() + part.length, QTextCursor.MoveMode.KeepAnchor)
            cursor.setCharFormat(look)
