"""The kymograph with its choice of filament and channel."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ._controller import Controller
from ._forms import Choice, row
from ._gestures import Gestures
from ._kymograph import Kymograph
from ._selection import Selection


class KymographPanel(QWidget):
    """There is one, which moves to the step that is open."""

    def __init__(self, viewer: Any, controller: Controller, selection: Selection) -> None:
        super().__init__()
        self._controller, self._selection = controller, selection
        self.canvas = Kymograph(viewer, controller, selection)
        self.canvas.setToolTip("Click to select and to move in time. The wheel zooms; a double click shows all.")
        self.gestures = Gestures(self.canvas, controller, selection)
        self.filament, self.channel = Choice(), Choice()
        self.filament.activated.connect(lambda _: selection.choose_filament(self.filament.currentData()))
        self.channel.activated.connect(self._show_channel)
        for box in (self.filament, self.channel):  # which would take the keys of the review for themselves
            box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(QLabel("Filament"), self.filament, QLabel("Channel"), self.channel))
        layout.addWidget(self.canvas, 1)
        selection.changed.connect(self._refresh)

    def _show_channel(self, *_: object) -> None:
        self.canvas.channel = self.channel.currentText()
        self.canvas.refresh()

    def _refresh(self) -> None:
        findings = self._controller.findings
        self.filament.clear()
        for one in findings.tables["filaments"].itertuples() if findings else ():
            length = f", {one.length_um:.1f} µm" if one.length_um > 0 else ""
            self.filament.addItem(f"{one.filament}{length}{', drawn' * one.drawn}", one.filament)
        self.filament.setCurrentIndex(self.filament.findData(self._selection.filament))
        self.channel.clear()
        self.channel.addItems(list(self.canvas.channels))
        self.channel.setCurrentText(str(self.canvas.channel))
