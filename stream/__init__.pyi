from .analysis import analyze
from .service.api import listen, replay
from .settings_file import load_settings

__all__ = ["analyze", "listen", "load_settings", "replay"]
