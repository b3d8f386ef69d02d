"""The steps of the dock that share the kymograph: filaments, ends and molecules."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QTabWidget, QVBoxLayout, QWidget

from herdimg import Settings
from herdimg._report.figures import draw_steps, draw_survival
from herdimg._review.experiment import changed

from ._controller import Controller
from ._forms import Choice, Folded, Form, Text, alert, button, hint, row
from ._gestures import Gestures
from ._kymograph import Kymograph
from ._plots import Plot
from ._scene import Scene
from ._selection import Selection

AUTOMATIC = dict.fromkeys(("kymograph_width_um", "bleach_s"), "measured")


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


class FilamentsPage(Page):
    title = "Filaments"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.detect = button("Detect and measure", self.controller.measure, "Find the filaments, and what is on them.")
        self.draw = button(
            "Draw", lambda: self._tool("add_polyline"), "Click along a filament; double-click to finish."
        )
        self.shift = button("Move", lambda: self._tool("select"), "Drag a whole line.")
        self.reshape = button("Reshape", lambda: self._tool("direct"), "Click a line, and drag one of its vertices.")
        self.delete = button("Delete", self.selection.delete_filament, "Leave the selected filament out.")
        self.tip, self.problems = hint(), alert()
        self.add(row(self.detect, self.draw, self.shift, self.reshape, self.delete), self.tip, self.problems)
        self.add_kymograph()
        self.add(self.folded_settings("irm_polarity", "min_filament_um", "kymograph_width_um"))

    def _tool(self, mode: str) -> None:
        self.controller.require_movie()
        self.parts.scene.activate("filaments", mode)

    def refresh(self) -> str:
        super().refresh()
        findings, footage = self.controller.findings, self.controller.footage
        on_movie = bool(footage and not footage.is_kymograph and not footage.needs)
        for tool in (self.draw, self.shift, self.reshape, self.delete):
            tool.setEnabled(on_movie)
        tip = "Click a line in the viewer to select it. To draw one, click along it and double-click at its end."
        self.tip.set(tip if on_movie and findings else "")
        self.problems.set("\n".join(filter(None, [findings.failure, *findings.warnings])) if findings else "")
        return f"{len(findings.filaments)} found" if findings else ""


class EndsPage(Page):
    title = "Ends"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        keys, gestures = parts.keys, parts.panel.gestures
        self.draw = button("Draw (D)", keys["D"], "Add a missed event: drag along it on the kymograph.")
        self.draw.setCheckable(True)
        gestures.drawing_changed.connect(self.draw.setChecked)
        self.status = Text()
        self.status.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self.add(
            row(
                button("◀ P", keys["P"], "The previous event"),
                button("N ▶", keys["N"], "The next event"),
                button("Accept (A)", keys["A"], "Count this event, and go to the next."),
                button("Reject (R)", keys["R"], "Leave this event out, and go to the next."),
                self.draw,
            ),
            self.status,
        )
        self.add_kymograph()
        self.add(self.folded_settings("min_shrinkage_um", "molecule_brightness"))

    def refresh(self) -> str:
        super().refresh()
        findings, event, events = self.controller.findings, self.selection.current, self.selection.events
        if findings and findings.recording.assay != "shrinkage":
            self.status.set("This movie is of single molecules. Go on to Molecules.")
            return "not in this assay"
        if event in events and event:
            verdict = f"{event.short_velocity} {f'({event.remark})' if event.remark else ''}"
            place = f"Event {events.index(event) + 1} of {len(events)}, {event.end} end"
            self.status.set(
                f"{place}: {verdict}\nDrag a ring to move its start or its stop."
                if event.velocity
                else f"{place}, is left out:\n{event.remark}."
            )
        else:
            review = "Press N to go through the events. Orange ones count, and pink ones do not."
            self.status.set(review if events else "No event was found." if findings else "Detect the filaments first.")
        counted = sum(event.number is not None for event in events)
        return f"{counted} events count, {len(events) - counted} left out" if findings else ""


class MoleculesPage(Page):
    title = "Molecules"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        keys = parts.keys
        self.preview = button("Preview", self.controller.preview, "Ring the detected spots, without linking them.")
        self.link = button("Track", self.controller.measure, "Link the spots into molecules.")
        self.reject = button("Reject (R)", keys["R"], "Leave the selected track out, and go to the next.")
        self.tools = row(
            self.preview,
            self.link,
            button("◀ P", keys["P"], "The previous track"),
            button("N ▶", keys["N"], "The next track"),
            self.reject,
        )
        self.status, self.plots, self.tabs = Text(), Plot(parts.viewer, 300, "constrained"), QTabWidget()
        self._plotted: object = self
        holder = QWidget()
        self.place = QVBoxLayout(holder)
        self.place.setContentsMargins(0, 4, 0, 0)
        self.tabs.addTab(holder, "Kymograph")
        self.tabs.addTab(self.plots, "Dwell time and diffusion")
        self.tabs.currentChanged.connect(lambda _: self._plot())
        self.add(self.tools, self.settings_form("false_spots_per_um"), self.status)
        self.column.addWidget(self.tabs, 1)
        self.add(self.folded_settings("min_track_frames", "method", "bleach_s"))
        self.selection.frame_changed.connect(self._count_spots)

    def _count_spots(self) -> None:
        if self.controller.spots is not None:
            self.status.set(self._status())

    def _status(self) -> str:
        findings, spots, track = self.controller.findings, self.controller.spots, self.selection.track
        if spots is not None:
            here = int((spots.frame == self.selection.frame).sum())
            return (
                f"Spots in this frame, ringed in the viewer: {here}. Move the slider to see others; then press Track."
            )
        if findings is None or findings.tables["molecules"].empty:
            return findings.failure if findings else "Preview shows what is detected, and Track links it."
        if track is None:
            return "Click a track on the kymograph, or press N to go through them."
        one = findings.tables["molecules"].set_index("track").loc[track]
        return f"Track {track}: seen for {one.dwell_s:.3g} s{', and not seen to leave' * bool(one.censored)}."

    def _plot(self) -> None:
        findings = self.controller.findings
        if self.tabs.currentWidget() is not self.plots or findings is self._plotted:
            return
        self._plotted = findings
        if findings is None or findings.tables["molecules"].empty:
            self.plots.say("The dwell times and the steps of this movie's tracks appear here.")
            return
        with self.plots.redrawn() as figure:
            above, below = figure.subplots(2)
            draw_survival(above, findings.tables["molecules"], findings.kinetics[0])
            draw_steps(below, findings.tables["tracks"], findings.kinetics[1])

    def refresh(self) -> str:
        super().refresh()
        findings, job = self.controller.findings, self.controller.job
        assay = job.recording.assay if job else findings.recording.assay if findings else None
        self.tools.setEnabled(assay not in ("shrinkage", None))
        self._plot()
        if assay == "shrinkage":
            self.status.set("Single molecules are tracked in movies whose assay is washout or landing.")
            return "not in this assay"
        self.status.set(self._status())
        if findings is None or self.controller.spots is not None:
            return ""
        return f"{len(findings.tables['molecules'])} tracks"
