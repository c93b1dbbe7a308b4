from .condition_results import FrequencyResult
from .decoding.protocol import Decoder, DecoderSetup, Epoch, Target
from .decoding.selector import Decision, Selector
from .decomposition.csecsi import csecsi
from .decomposition.methods import block_terms, decompose
from .decomposition.rank import suggest_rank
from .decomposition.result import CoupledCP
from .errors import InputError
from .live.engine import Engine
from .offline.options import AnalysisOptions
from .offline.results import Analysis
from .results import (
    AlphaPeak,
    Component,
    Feedback,
    HarmonicResponse,
    HopResult,
    QuickFeedback,
    Response,
    Rhythm,
    Tag,
    TrialResult,
)
from .rhythms.trained_source import TrainedSource
from .settings import EngineSettings
from .signals import Channel, Signal, Stimulus
from .transforms.morlet import morlet_tensor

__version__: str

__all__ = [
    "AlphaPeak",
    "Analysis",
    "AnalysisOptions",
    "Channel",
    "Component",
    "CoupledCP",
    "Decision",
    "Decoder",
    "DecoderSetup",
    "Engine",
    "EngineSettings",
    "Epoch",
    "Feedback",
    "FrequencyResult",
    "HarmonicResponse",
    "HopResult",
    "InputError",
    "QuickFeedback",
    "Response",
    "Rhythm",
    "Selector",
    "Signal",
    "Stimulus",
    "Tag",
    "Target",
    "TrainedSource",
    "TrialResult",
    "block_terms",
    "csecsi",
    "decompose",
    "morlet_tensor",
    "suggest_rank",
]
