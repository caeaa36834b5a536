from tests.render.conftest import clock

__all__ = ["clock"]
