"""Where words go on a picture, so that they stay inside it and off each other."""

import numpy as np

from ..chart import thinned
from ..layers import Label

LETTER, LINE = 0.016, 0.05  # the room that they take, in shares of the picture


class Placer:
    def __init__(self, ends: np.ndarray) -> None:
        self._low, self._size = ends[:, 0], np.ptp(ends, axis=1)
        self._taken = np.empty((0, 3))  # the middle of each label, and half of its width

    def _shares(self, points: np.ndarray) -> np.ndarray:
        return (points - self._low) / self._size

    def keep_clear(self, point: np.ndarray, letters: float = 3) -> None:
        self._taken = np.vstack([self._taken, [*self._shares(point), LETTER * letters / 2]])

    def at(self, text: str, point: np.ndarray, role: str = "ink", rise: int = 0) -> Label:
        """Centred on the point, or else turned inward from the edge that it is near."""
        across, up = self._shares(point)
        half = LETTER * len(text) / 2 + 0.01
        side = int(across < half) - int(across > 1 - half)
        rise = int(up < LINE * (1 - rise) / 2) - int(up > 1 - LINE * (1 + rise) / 2) or rise
        self.keep_clear(point + self._size * [side * half, rise * LINE], len(text))
        return Label(text, point[0], point[1], role, side, rise)

    def along(self, text: str, line: np.ndarray, role: str, share: float) -> list[Label]:
        """Beside the line, as near to that share of its length as there is room. Or nowhere."""
        places = self._shares(line)
        inside = np.flatnonzero(((places > 0.04) & (places < 0.96)).all(axis=1))
        inside = inside[thinned(len(inside), 40)] if len(inside) else inside
        half = LETTER * len(text) / 2
        for index in inside[np.abs(np.linspace(0, 1, len(inside)) - share).argsort()]:
            across, up = places[index]
            for side, rise in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                middle = np.array([across + side * (half + 0.015), up + rise * 0.8 * LINE])
                if self._is_free(middle, half, places):
                    self._taken = np.vstack([self._taken, [*middle, half]])
                    return [Label(text, line[index, 0], line[index, 1], role, side, rise)]
        return []

    def on(self, text: str, line: np.ndarray, role: str, crowded: np.ndarray) -> list[Label]:
        """Across the line, as far from the `crowded` points as there is room. Or nowhere."""
        line = line[np.isfinite(line).all(axis=1)]
        line = line[thinned(len(line), 60)]
        places, half = self._shares(line), LETTER * len(text) / 2 + 0.01
        gaps = np.linalg.norm(places[:, None] - self._shares(crowded), axis=2)
        for index in np.fmin.reduce(gaps, axis=1).argsort()[::-1]:
            if self._is_free(places[index], half, places[:0]):
                self._taken = np.vstack([self._taken, [*places[index], half]])
                return [Label(text, line[index, 0], line[index, 1], role)]
        return []

    def _is_free(self, middle: np.ndarray, half: float, line: np.ndarray) -> bool:
        gaps = np.abs(self._taken[:, :2] - middle)
        on_a_label = (gaps[:, 0] < self._taken[:, 2] + half) & (gaps[:, 1] < LINE)
        on_its_line = (np.abs(line - middle) < [half, LINE / 3]).all(axis=1)
        fits = half < middle[0] < 1 - half and LINE / 2 < middle[1] < 1 - LINE / 2
        return bool(fits and not on_a_label.any() and not on_its_line.any())
