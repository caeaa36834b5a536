"""Ways to set up a scene, and to find things in a picture without the renderer's help."""

import os
import re
import subprocess
import sys

import imageio_ffmpeg
import numpy as np

from racing_env.envs.single import RaceTrackEnv
from racing_env.render.toolkit import load_pygame

COAST = np.zeros(2, np.float32)
#: A part of the default picture that no panel covers.
STAGE = np.s_[:500, 215:765]


def state(s=10.0, e_y=0.0, e_psi=0.0, speed=0.0):
    return np.array([speed, 0, 0, speed / 0.095, speed / 0.09, e_psi, e_y, s])


def still_env(start=None, mode="rgb_array", **settings):
    """Return a noiseless env, by default at rest on the oval's first straight, facing along x."""
    env = RaceTrackEnv(mode, **{"track": "oval", "process_noise": 0, "sensor_noise": 0} | settings)
    env.reset(seed=0, options={"state": state() if start is None else start})
    return env


def pixels(frame, colour, area=STAGE):
    """Return the pixels of exactly this colour, as x + iy with y counted up from the top."""
    mask = np.zeros(frame.shape[:2], bool)
    mask[area] = (frame[area] == colour).all(axis=-1)
    rows, columns = np.nonzero(mask)
    return columns + 0.5 - 1j * (rows + 0.5)


def press(name, release=True, window=None):
    pygame = load_pygame()
    pygame.display.init()
    for kind in [pygame.KEYDOWN, pygame.KEYUP][: 1 + release]:
        pygame.event.post(pygame.event.Event(kind, key=pygame.key.key_code(name), window=window))


def close_window(window=None):
    pygame = load_pygame()
    pygame.display.init()
    pygame.event.post(pygame.event.Event(pygame.WINDOWCLOSE, window=window))


def read_video(path):
    """Return a file's frames (n, height, width, 3), and the fps and duration that ffmpeg finds."""
    decode = ["-fps_mode", "passthrough", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-i", f"file:{path}", *decode]
    result = subprocess.run(command, capture_output=True, check=True)
    pattern = r"Duration: 00:00:([\d.]+).*?Video: .*?, (\d+)x(\d+).*?([\d.]+) fps"
    duration, width, height, fps = re.search(pattern, result.stderr.decode(), re.DOTALL).groups()
    frames = np.frombuffer(result.stdout, np.uint8).reshape(-1, int(height), int(width), 3)
    return frames, {"fps": float(fps), "duration": float(duration)}


def run_without_display(*arguments):
    """Run Python in a process that knows of no display, and has not been told to use a dummy."""
    hidden = ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY", "XDG_RUNTIME_DIR")
    env = {name: value for name, value in os.environ.items() if name not in hidden}
    return subprocess.run(
        [sys.executable, *arguments], env=env, capture_output=True, text=True, timeout=120
    )
