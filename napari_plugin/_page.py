"""What the steps of the dock have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from herdimg import Settings
from herdimg._review.experiment import changed

from ._controller import Controller
from ._forms import Folded, Form
from ._panel import KymographPanel
from ._scene import Scene
from ._selection import Selection

AUTOMATIC = dict.fromkeys(("kymograph_width_um", "bleach_s"), "measured")


@dataclass(frozen=True)
class Parts:
    viewer: Any
    controller: Controller
    selection: Selection
    scene: Scene
    panel: KymographPanel
    keys: dict[str, Callable[[], None]]


class Page(QWidget):
    """`summary` stands in the step's header, and `place` takes the kymograph."""

    title = ""

    def __init__(self, parts: Parts) -> None:
        super().__init__()
        self.parts, self.controller, self.selection = parts, parts.controller, parts.selection
        self.forms: list[Form] = []
        self._folded: tuple[Folded, tuple[str, ...]] | None = None
        self.place: QVBoxLayout | None = None
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(4, 4, 4, 4)
        self.column.setSpacing(5)

    def add(self, *widgets: QWidget) -> None:
        for widget in widgets:
            self.column.addWidget(widget)

    def add_kymograph(self) -> None:
        self.place = QVBoxLayout()
        self.column.addLayout(self.place, 1)

    def settings_form(self, *names: str) -> Form:
        self.forms.append(Form(Settings, names, self.controller.configure))
        return self.forms[-1]

    def folded_settings(self, *names: str) -> Folded:
        self._folded = Folded("Settings", self.settings_form(*names)), names
        return self._folded[0]

    def refresh(self) -> str:
        """Returns the summary for the step's header."""
        if self._folded:
            count = len(changed(self.controller.settings).keys() & self._folded[1])
            self._folded[0].set_title(f"Settings ({count} changed)" if count else "Settings")
        for form in self.forms:
            form.show_values(self.controller.settings, AUTOMATIC)
        return ""

    def entered(self) -> None:
        if self.place is not None:
            self.place.addWidget(self.parts.panel)
            self.parts.panel.show()
            self.parts.panel.canvas.setFocus()
