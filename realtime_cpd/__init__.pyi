from .decomposition.csecsi import csecsi
from .decomposition.rank import suggest_rank
from .decomposition.result import CoupledCP
from .errors import InputError
from .live.engine import Engine
from .live.results import AlphaPeak, Component, Feedback, HopResult, Response
from .live.settings import EngineSettings
from .signals import Channel, Signal, Stimulus
from .transforms.morlet import morlet_tensor

__all__ = [
    "AlphaPeak",
    "Channel",
    "Component",
    "CoupledCP",
    "Engine",
    "EngineSettings",
    "Feedback",
    "HopResult",
    "InputError",
    "Response",
    "Signal",
    "Stimulus",
    "csecsi",
    "morlet_tensor",
    "suggest_rank",
]
