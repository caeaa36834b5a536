import sys

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Work in an empty folder that holds ring.csv, a track."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    rows = [[8 * np.cos(angle), 8 * np.sin(angle), 2, 2] for angle in angles]
    np.savetxt("ring.csv", rows, delimiter=",")
