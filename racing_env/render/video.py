"""Frames streamed to a video file, through the ffmpeg that imageio-ffmpeg carries."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from racing_env.support import checks
from racing_env.support.extras import require
from racing_env.support.files import atomic_path

GIF_COLOURS = 96
#: Browsers slow a GIF down if it asks for more frames a second.
MAX_GIF_FPS = 50
_ENCODINGS = {
    # Players want even sides, 4:2:0 chroma, and to be told the colour matrix.
    ".mp4": "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2,scale=out_color_matrix=bt709 -c:v libx264 -crf 18 "
    "-preset veryfast -pix_fmt yuv420p -colorspace bt709 -movflags +faststart",
    # A palette needs every frame before the first is written, so they wait on disk, unharmed.
    ".gif": "-c:v libx264rgb -qp 0 -preset ultrafast",
}


class VideoWriter:
    """Writes an .mp4 or a .gif in constant memory. The file appears when the block ends well.

    ```python
    with VideoWriter("lap.mp4", fps=20) as video:
        video.write(env.render())
    ```
    """

    def __init__(self, path: str | os.PathLike[str], fps: float) -> None:
        self.path, self.fps = Path(path).expanduser(), checks.positive("fps", fps, high=1000)
        self._format = self.path.suffix.lower()
        if self._format not in _ENCODINGS:
            raise ValueError(f"a video's name must end in .mp4 or .gif, got {str(path)!r}")
        self._program = require("imageio_ffmpeg", "render").get_ffmpeg_exe()
        self._stack: contextlib.ExitStack | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._target = stack.enter_context(atomic_path(self.path))
            try:
                self._target.touch()
            except OSError as error:
                raise OSError(f"cannot write {self.path}: {error.strerror}") from None
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._first_pass = (
                self._folder / "frames.mkv" if self._format == ".gif" else self._target
            )
            self._pipe: Any = None
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        stack, self._stack = self._stack, None
        if stack is not None:
            stack.__exit__(*failure)

    def write(self, frame: np.ndarray) -> None:
        """Add a frame, uint8 (height, width, 3), of the same size as the first."""
        if self._stack is None:
            raise ValueError("write frames inside `with VideoWriter(...) as video:`")
        if getattr(frame, "dtype", None) != np.uint8 or frame.shape[2:] != (3,) or not frame.size:
            raise ValueError(
                'a frame must be uint8 (height, width, 3), as from render_mode="rgb_array"'
            )
        if self._pipe is None:
            self._shape = frame.shape
            raw = f"-f rawvideo -pix_fmt rgb24 -s {frame.shape[1]}x{frame.shape[0]} -r {self.fps}"
            options = f"{raw} -i - {_ENCODINGS[self._format]}".split()
            self._pipe = self._stack.enter_context(self._ffmpeg(*options, self._first_pass))
        if frame.shape != self._shape:
            raise ValueError(f"a frame has shape {frame.shape}, but the first had {self._shape}")
        self._pipe.write(np.ascontiguousarray(frame).data)

    def _finish(self, failure: Any, *_: Any) -> None:
        if failure is not None:
            return
        if self._pipe is None:
            raise ValueError(f"cannot write {self.path}: it has no frames")
        if self._format == ".gif":
            frames, palette = self._first_pass, self._folder / "palette.png"
            choose = f"palettegen=max_colors={GIF_COLOURS}"
            # Dithering would speckle the flat colours, and multiply the file's size.
            apply = f"[0]fps={min(self.fps, MAX_GIF_FPS)}[v];[v][1]paletteuse=dither=none"
            with self._ffmpeg("-i", frames, "-vf", choose, palette):
                pass
            with self._ffmpeg("-i", frames, "-i", palette, "-lavfi", apply, self._target):
                pass

    @contextlib.contextmanager
    def _ffmpeg(self, *arguments: str | Path) -> Iterator[Any]:
        """Yield ffmpeg's standard input, then wait for it to end, and raise if it failed."""
        # The prefix keeps a name with a colon or a leading dash from meaning something else.
        words = [f"file:{word}" if isinstance(word, Path) else word for word in arguments]
        with tempfile.TemporaryFile() as log:
            # In a group of its own, it does not get the terminal's Ctrl-C, and finishes the file.
            process = subprocess.Popen(
                [self._program, "-y", "-v", "error", *words],
                stdin=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            try:
                yield process.stdin
            finally:
                process.communicate()
                if process.returncode:
                    log.seek(0)
                    reason = log.readline().decode(errors="replace").strip() or "ffmpeg failed"
                    raise OSError(f"cannot write {self.path}: {reason}")
