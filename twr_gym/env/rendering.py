"""Text and pixel views of a slot. Neither needs a display or a drawing library."""

from typing import NamedTuple

import numpy as np

from .. import checks
from ..model.slot import RELAY, U0, U2, Links, Queues
from ..scenario import Scenario

MODES = ["human", "ansi", "rgb_array"]
_NAMES = {U0: "U0", RELAY: "RS", U2: "U2"}
_COLOURS = {U0: (0, 114, 178), RELAY: (0, 158, 115), U2: (213, 94, 0)}
_INK, _GREY, _WHITE = (40, 40, 40), (205, 205, 205), (255, 255, 255)
# Glyphs of 3 × 5 pixels, one octal digit per row.
_FONT = {
    "0": "75557", "1": "26227", "2": "71747", "3": "71717", "4": "55711", "5": "74717", "6": "74757",
    "7": "71122", "8": "75757", "9": "75717", ".": "00002", " ": "00000", "=": "07070", "C": "34443",
    "D": "65556", "E": "74647", "N": "75555", "Q": "25573", "R": "65655", "S": "34216", "T": "72222",
    "U": "55557",
}  # fmt: skip


class View(NamedTuple):
    """The observed channel, the buffers, and who sent in the slot that just ended."""

    scenario: Scenario
    links: Links
    queues: Queues
    action: int | None

    def fill(self, level: float) -> float:
        """How full to draw a buffer; an unlimited one approaches full without reaching it."""
        return min(1.0, level / (self.scenario.buffer_size or level + 20))


def checked_mode(mode: str | None) -> str | None:
    checks.one_of("render_mode", mode, [None, *MODES])
    return mode


def render(view: View, mode: str | None) -> str | np.ndarray | None:
    if mode == "rgb_array":
        return _image(view)
    if mode == "ansi":
        return _text(view)
    if mode == "human":
        print(_text(view))
    return None


def _text(view: View) -> str:
    u0, relay, u2 = (f"[{name}]" if node == view.action else f" {name} " for node, name in _NAMES.items())
    lines = [f"{u0} <-- C0 {view.links.c0:5.2f} --> {relay} <-- C2 {view.links.c2:5.2f} --> {u2}"]
    if view.scenario.has_direct_link:
        lines[0] += f"  direct Cd {view.links.cd:5.2f}"
    size = f"{view.scenario.buffer_size:g}" if view.scenario.buffer_size else "unlimited"
    for name, level in (("Q0", view.queues.q0), ("Q2", view.queues.q2)):
        lines.append(f" {name} |{'#' * round(20 * view.fill(level)):<20}| {level:.2f} of {size}")
    lines.append(f" last sender: {'none' if view.action is None else _NAMES[view.action]}")
    return "\n".join(lines) + "\n"


def _image(view: View) -> np.ndarray:
    image = np.full((256, 512, 3), 255, dtype=np.uint8)
    for left, name, capacity in ((56, "C0", view.links.c0), (256, "C2", view.links.c2)):
        half = 1 + int(min(capacity, 12) * 1.5)
        image[80 - half : 80 + half, left : left + 200] = _GREY
        _write(image, f"{name}={capacity:.1f}", left + 100, 42, _INK)
    if view.scenario.has_direct_link:
        image[22 : 23 + int(min(view.links.cd, 8)), 56:456] = image[22:80, 55:58] = image[22:80, 455:458] = (
            _GREY
        )
        _write(image, f"CD={view.links.cd:.1f}", 256, 4, _INK)
    y, x = np.ogrid[:256, :512]
    for node, name in _NAMES.items():
        centre, sent = 56 + 200 * node, node == view.action
        distance = (x - centre) ** 2 + (y - 80) ** 2
        image[distance <= 32**2] = _COLOURS[node]
        if sent:
            _write(image, "SENT", centre, 120, _COLOURS[node])
        else:
            image[distance <= 28**2] = _WHITE
        _write(image, name, centre, 73, _WHITE if sent else _INK)
    for top, node, level in ((160, U0, view.queues.q0), (204, U2, view.queues.q2)):
        image[top : top + 28, 176:456] = _GREY
        image[top : top + 28, 176 : 176 + round(280 * view.fill(level))] = _COLOURS[node]
        _write(image, f"Q{node}={level:.1f}"[:13], 92, top + 6, _INK)
    return image


def _write(image: np.ndarray, text: str, centre: int, top: int, colour: tuple[int, int, int]) -> None:
    rows = np.array([[int(row) for row in _FONT[char]] for char in text]).T
    pixels = (rows[:, :, None] & np.array([4, 2, 1, 0])).reshape(5, -1) > 0
    pixels = pixels.repeat(3, axis=0).repeat(3, axis=1)
    left = centre - pixels.shape[1] // 2 + 1
    image[top : top + 15, left : left + pixels.shape[1]][pixels] = colour
