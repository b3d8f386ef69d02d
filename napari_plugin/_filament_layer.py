"""The filaments as a Shapes layer, whose every change by the user becomes a correction."""

from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer

from herdimg._arrays import Array
from herdimg._report.evidence import ACCEPTED
from herdimg._review.findings import filament_edit

from ._controller import Controller
from ._selection import Selection
from ._tasks import notify

UNSELECTED = "#56b4e9"
# Lines are wide and faint while a tool is in hand, so that they are easy to grab.
LINE_UM, GRAB_UM = 0.1, 0.6


class FilamentLayer:
    """Shapes are told apart by their vertices, since a new shape inherits the features of the last."""

    def __init__(self, controller: Controller, selection: Selection) -> None:
        self._controller, self._selection = controller, selection
        self.layer: Shapes | None = None
        # The number and the vertices of each shape. One that is not yet measured has no number.
        self._shown: list[tuple[int | None, Array]] = []
        self._writing = self._in_gesture = False
        selection.changed.connect(self._highlight)

    def close(self) -> None:
        self.layer = None

    def new_layer(self, name: str, scaled: dict[str, tuple]) -> Shapes:
        layer = self.layer = Shapes(ndim=2, name=name, edge_color=UNSELECTED, **scaled)
        self._shown, self._in_gesture = [], False
        layer.current_edge_width = LINE_UM / layer.scale[1]
        layer.events.mode.connect(lambda _: self._highlight())
        layer.events.data.connect(lambda event: self._on_data(layer, event))
        layer.events.mode.connect(lambda _: QTimer.singleShot(0, lambda: self._take_changes(layer)))
        layer.selected_data.events.items_changed.connect(lambda *_: self._on_selected(layer))
        return layer

    def refresh(self) -> None:
        layer, findings = self.layer, self._controller.findings
        if layer is None or self._in_gesture:
            return
        wanted = list(findings.outlines.items()) if findings else []
        if not _same(wanted, self._shown) and not self._controller.behind:
            self._writing = True
            try:
                layer.selected_data, layer.data = set(), []
                if wanted:
                    layer.add_paths([line for _, line in wanted], edge_color=UNSELECTED)
                    labels = [str(number) for number, _ in wanted]
                    layer.text = {
                        "string": labels,
                        "color": "white",
                        "size": 9,
                        "anchor": "center",
                        "translation": [-6, 0],
                    }
            finally:
                self._writing, self._shown = False, list(wanted)
        self._highlight()

    def _highlight(self) -> None:
        if self.layer is not None and self._shown and len(self._shown) == self.layer.nshapes and not self._in_gesture:
            chosen = [number == self._selection.filament for number, _ in self._shown]
            self.layer.edge_color = [ACCEPTED if one else UNSELECTED for one in chosen]
            grabbing = self.layer.mode in ("select", "direct", "vertex_insert", "vertex_remove")
            self.layer.edge_width = [(GRAB_UM if grabbing else LINE_UM) / self.layer.scale[1]] * len(chosen)
            self.layer.opacity = 0.4 if grabbing else 0.85

    def _on_selected(self, layer: Shapes) -> None:
        numbers = [number for index, (number, _) in enumerate(self._shown) if index in layer.selected_data]
        if (
            len(numbers) == 1
            and numbers[0] is not None
            and layer is self.layer
            and not (self._writing or self._in_gesture)
        ):
            self._selection.pick(numbers[0])

    def _on_data(self, layer: Shapes, event: Any) -> None:
        if layer is self.layer and not self._writing:
            self._in_gesture = True
            if not str(getattr(event, "action", "")).endswith("ing"):
                QTimer.singleShot(0, lambda: self._take_changes(layer))  # once napari is done with the layer

    def _take_changes(self, layer: Shapes) -> None:
        if not (self._in_gesture and self.layer is not None and layer is self.layer):
            return
        self._in_gesture = False
        before, now = self._shown, list(zip(layer.shape_type, layer.data, strict=True))
        self._shown = [(next((n for n, old in before if _equal(old, line)), None), line) for _, line in now]
        removed = [old for _, old in before if not any(_equal(old, line) for _, line in now)]
        added = [(kind, line) for kind, line in now if not any(_equal(old, line) for _, old in before)]
        edits = [filament_edit("remove", line) for line in removed]
        edits += [filament_edit("add", line) for kind, line in added if kind in ("line", "path")]
        if len(edits) < len(removed) + len(added):
            show_warning("A filament is a line or a path. The other shape was dropped.")
        try:
            if edits:
                self._controller.edit(*edits)
        except Exception as error:
            notify(error)
        self.refresh()


def _equal(a: Array, b: Array) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-3)


def _same(a: list, b: list) -> bool:
    return len(a) == len(b) and all(m == n and _equal(x, y) for (m, x), (n, y) in zip(a, b, strict=True))
