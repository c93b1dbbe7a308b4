from .service.api import listen, replay

__all__ = ["listen", "replay"]
