"""Pictures of a race. pygame and the rasteriser are loaded at the first frame, not here."""

from racing_env.render.overlay import Overlay
from racing_env.render.video import VideoWriter
from racing_env.render.view import View

__all__ = ["Overlay", "VideoWriter", "View"]
