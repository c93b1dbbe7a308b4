"""The choices of an offline analysis."""

import math
from dataclasses import dataclass
from typing import Literal

from realtime_cpd.decomposition.inputs import check_rank
from realtime_cpd.decomposition.methods import SOLVERS
from realtime_cpd.errors import InputError
from realtime_cpd.validation import check_choice

MAX_RANK = 12
METHODS = (*SOLVERS, "btd")
# Each transform's modes, in the tensor's order.
MODES = {
    "morlet": ("frequency", "time", "channel"),
    "rid": ("frequency", "time", "channel"),
    "wave-vector": ("wave-vector", "time", "channel"),
    "hankel": ("lag", "time", "channel"),
}


@dataclass(frozen=True)
class AnalysisOptions:
    """How a recording is decomposed. The verdicts do not depend on the model that is chosen here.

    The defaults fit the response first, and give the rest to rank-2 C-SECSI of Morlet tensors. Another
    `method`, `transform` or `share`, or the rank auto, decomposes the average without that fit.

    Attributes
    ----------
    rank
        The number of components, or "auto" to choose it from the data.
    method, transform
        The solver, and what turns the samples into a tensor. docs/models.md lists them.
    share
        The one or two modes that the sensor types have in common. Empty means the transform's usual ones.
    block_size, rank_one_mode
        For the method btd: as for `block_terms`, with the mode given by its name.
    start_s, stop_s
        The stretch of the recording to analyse.
    use_events
        False decomposes that stretch as it is, without regard to its trains.
    average
        False decomposes each train alone.
    reference
        The EEG's: "average", "recorded", or channels such as "M1,M2". "auto" leaves it to the settings, and
        otherwise decomposes 16 channels or more against their average.
    dipoles
        Whether to fit a dipole to each component's map.
    """

    rank: int | Literal["auto"] = 2
    method: str = "csecsi"
    transform: str = "morlet"
    share: tuple[str, ...] = ()
    block_size: int = 2
    rank_one_mode: str = "channel"
    start_s: float = 0.0
    stop_s: float | None = None
    use_events: bool = True
    average: bool = True
    reference: str = "auto"
    dipoles: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("transform", self.transform, tuple(MODES))
        if self.rank != "auto" and self.rank not in range(1, MAX_RANK + 1):
            raise InputError(f"the rank cannot be {self.rank!r}: give auto, or 1 to {MAX_RANK}")
        if not 0 <= self.start_s < (math.inf if self.stop_s is None else self.stop_s):
            raise InputError("the stretch is empty: give a start of 0 s or later, and a stop after it")
        self._check_share()
        if self.method == "btd":
            self._check_block_terms()
        elif (self.block_size, self.rank_one_mode) != (2, "channel"):
            raise InputError("a block size and a rank-one mode belong to block terms: add --method btd")

    @property
    def modes(self) -> tuple[str, ...]:
        return MODES[self.transform]

    @property
    def shared_modes(self) -> tuple[int, ...]:
        if self.share:
            return tuple(index for index, mode in enumerate(self.modes) if mode in self.share)
        if self.method == "btd" or self.transform == "hankel":
            return (0, 1)
        return (1,) if self.transform == "wave-vector" else (0,)

    def _check_share(self) -> None:
        if isinstance(self.share, str):
            object.__setattr__(self, "share", tuple(mode.strip() for mode in self.share.split(",")))
        for mode in self.share:
            check_choice(f"shared mode of a {self.transform} tensor", mode, self.modes)
        if len(self.shared_modes) == 3:
            raise InputError("tensors can share one mode or two: leave one out")

    def _check_block_terms(self) -> None:
        check_rank(self.block_size, "block size")
        check_choice("tensor for block terms", self.transform, ("morlet", "hankel"))
        check_choice("rank-one mode", self.rank_one_mode, self.modes)
        if self.rank == "auto":
            raise InputError("--rank auto judges CP models: give the number of block terms, such as --rank 2")
        if self.rank * self.block_size > 3 * MAX_RANK:
            raise InputError(f"rank times block size may be {3 * MAX_RANK} at most: lower one of them")
        if len(self.shared_modes) != 2:
            raise InputError("block terms need two shared modes: leave --share out")
