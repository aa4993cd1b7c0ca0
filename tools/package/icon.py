"""Draws the integration's icon: a meter's dial, connected to the bus's two wires.

It needs Pillow: .venvs/test/bin/python -m tools.package.icon
"""

import math

from PIL import Image, ImageDraw

from .sources import INTEGRATION

SIZES = {"icon.png": 256, "icon@2x.png": 512}
# Pillow does not antialias, so the 256-unit drawing is supersampled.
_SCALE = 8
_BLUE, _WHITE, _AMBER = "#14639e", "#ffffff", "#ffb224"
_DIAL = (128, 98)

type Point = tuple[float, float]


def draw_icon() -> Image.Image:
    """Return the icon, with an opaque background for light and dark themes."""
    image = Image.new("RGBA", (256 * _SCALE, 256 * _SCALE))
    canvas = ImageDraw.Draw(image)

    def draw_disc(center: Point, radius: float, color: str) -> None:
        canvas.circle([n * _SCALE for n in center], radius * _SCALE, color)

    def draw_line(start: Point, end: Point, width: int, color: str) -> None:
        canvas.line([n * _SCALE for n in (*start, *end)], color, width * _SCALE)
        for point in (start, end):
            draw_disc(point, width / 2, color)

    canvas.rounded_rectangle(
        (0, 0, image.width - 1, image.height - 1), 52 * _SCALE, _BLUE
    )
    for y in (194, 222):
        draw_line((30, y), (226, y), 9, _AMBER)
    for x, y in ((104, 194), (152, 222)):
        # The gap shows that a wire is crossed, not joined.
        draw_line((x, 150), (x, y - 16), 19, _BLUE)
        draw_line((x, 150), (x, y), 9, _AMBER)
        draw_disc((x, y), 11, _AMBER)
    draw_disc(_DIAL, 76, _WHITE)
    for angle in range(-30, 211, 40):
        draw_line(_get_dial_point(angle, 51), _get_dial_point(angle, 62), 8, _BLUE)
    draw_line(_DIAL, _get_dial_point(70, 42), 10, _BLUE)
    draw_disc(_DIAL, 13, _BLUE)
    return image


def _get_dial_point(degrees: float, radius: float) -> Point:
    angle = math.radians(degrees)
    return _DIAL[0] + radius * math.cos(angle), _DIAL[1] - radius * math.sin(angle)


if __name__ == "__main__":
    for name, size in SIZES.items():
        icon = draw_icon().resize((size, size), Image.Resampling.LANCZOS)
        icon.save(INTEGRATION / "brand" / name, optimize=True)
