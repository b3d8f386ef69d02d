"""Clicks, drags and keys, sent through Qt to a real viewer."""

import time

import napari
import numpy as np
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog, QFileDialog, QLineEdit, QMessageBox

LEFT = Qt.MouseButton.LeftButton
PATIENCE_S = 240


class User:
    def __init__(self, monkeypatch):
        self.notes, self.questions, self.answers, self.paths = [], [], [], []
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(self.paths.pop(0)), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(self.paths.pop(0)))
        monkeypatch.setattr(QMessageBox, "question", self._answer)
        self.viewer = napari.Viewer()
        self.window = self.viewer.window._qt_window
        self.window.resize(1440, 900)
        self.frame, self.dock = self.viewer.window.add_plugin_dock_widget("herdimg")
        self.controller, self.selection = self.dock.controller, self.dock.selection
        notification_manager.notification_ready.connect(self._note)
        self.wait()

    def _note(self, notification):
        self.notes.append(notification.message)

    def _answer(self, parent, title, text, *_):
        self.questions.append(text)
        return getattr(QMessageBox.StandardButton, self.answers.pop(0))

    def leave(self):
        notification_manager.notification_ready.disconnect(self._note)
        self.answers = ["Discard"] * 3
        self.viewer.close()
        self.pause()

    def pause(self):
        for _ in range(3):
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            time.sleep(0.005)

    def wait(self, until=None):
        deadline = time.monotonic() + PATIENCE_S
        self.pause()
        while not until() if until else self.controller.busy:
            assert time.monotonic() < deadline, "the work never ended"
            self.pause()
        self.pause()

    def click(self, button, *paths):
        self.paths += paths
        assert button.isVisible()
        assert button.isEnabled()
        QTest.mouseClick(button, LEFT)
        self.wait()

    def step(self, name):
        self.click(self.dock._steps[getattr(self.dock, name)][0])

    def open(self, path):
        self.step("movie")
        self.click(self.dock.movie.open_folder if path.is_dir() else self.dock.movie.open_movie, path)

    def choose(self, box, text):
        box.setCurrentIndex(index := box.findText(text))
        assert index >= 0
        box.activated.emit(index)
        self.wait()

    def type(self, line, text):
        line.selectAll()
        QTest.keyClicks(line, text)
        QTest.keyClick(line, Qt.Key.Key_Return)
        self.wait()

    @property
    def dialog(self):
        return self.dock.findChild(QDialog)

    def fill(self, table, rows, column, text):
        table.clearSelection()
        table.setCurrentCell(rows[0], column)
        for row in rows:
            table.item(row, column).setSelected(True)
        table.editItem(table.item(rows[0], column))
        self.type(table.findChild(QLineEdit), text)

    def press(self, keys, over_viewer=False):
        QTest.keyClicks(self._canvas if over_viewer else self.dock.panel.canvas, keys)
        self.wait()

    @property
    def _canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def _drag(self, widget, start, stop):
        QTest.mousePress(widget, LEFT, pos=start)
        for share in (0.3, 0.6, 1):
            QTest.mouseMove(widget, start + (stop - start) * share)
            self.pause()
        QTest.mouseRelease(widget, LEFT, pos=stop)
        self.wait()

    def on_kymograph(self, position_um, time_s):
        canvas = self.dock.panel.canvas
        x, y = canvas.axes.transData.transform((position_um, time_s)) / canvas.device_pixel_ratio
        return QPoint(round(x), round(canvas.height() - y))

    def drag_on_kymograph(self, start, stop):
        self._drag(self.dock.panel.canvas, self.on_kymograph(*start), self.on_kymograph(*stop))

    def click_on_kymograph(self, position_um, time_s):
        QTest.mouseClick(self.dock.panel.canvas, LEFT, pos=self.on_kymograph(position_um, time_s))
        self.wait()

    def _on_viewer(self, where_px):
        camera, size = self.viewer.scene.camera, np.array([self._canvas.height(), self._canvas.width()])
        world = self.viewer.layers["filaments"].data_to_world(where_px)
        y, x = (np.array(world) - camera.center[-2:]) * camera.zoom + size / 2
        return QPoint(round(x), round(y))

    def click_in_viewer(self, where_px):
        QTest.mouseMove(self._canvas, self._on_viewer(where_px))
        self.pause()
        QTest.mouseClick(self._canvas, LEFT, pos=self._on_viewer(where_px))
        self.wait()

    def drag_in_viewer(self, start_px, stop_px):
        QTest.mouseMove(self._canvas, self._on_viewer(start_px))
        self.pause()
        self._drag(self._canvas, self._on_viewer(start_px), self._on_viewer(stop_px))

    def draw_in_viewer(self, vertices_px):
        for vertex in vertices_px:
            self.click_in_viewer(vertex)
        QTest.mouseDClick(self._canvas, LEFT, pos=self._on_viewer(vertices_px[-1]))
        self.wait()

    def table(self, name):
        return self.controller.findings.tables[name]
