"""Every constant of the detector. Each is derived, cited, or tuned.

Tuned means: on every second person of the resting set (the first, the third, ...), and on the LED recordings.
"""

# What is tested
N_HARMONICS = 3  # cited: SSVEP decoders gain little from more
MAX_HARMONICS = 6  # slow flicker gets as many as reach through the alpha band, up to this
LATENCY_S = 0.15  # cited: the visual response needs this long, so a train's start is not tested
LEAST_BLOCKS = 6  # derived: a mean, two neighbouring bins to each side, and one to spare
LONGEST_SPAN_S = 32.0  # tuned: finds weak responses on alpha, and stimulators hold their phase this long
SPAN_WEIGHTS = (0.1, 0.35, 0.55)  # tuned: shares of the error rate for half a window, a window, the train
BLOCK_S = (0.1, 0.2)  # derived: one flicker period within these limits, so that other harmonics cancel
LEAST_CLEAN_SHARE = 1 / 3  # as for a window

# The noise model
HISTORY_S = 40.0  # tuned: about 30 times as long as the narrowest alpha keeps its phase
REFIT_S = 1.0  # tuned
PIECE_S = 4.0  # tuned: a response keeps its amplitude and phase for about this long
LINGER_S = 2.0  # tuned: people go on looking at a light after its trial
LIT_WEIGHT = 0.15  # tuned: of lit stretches in the model, where no narrow rhythm is expected
NARROWEST_GAIN = 20.0  # tuned: how far the narrowest alpha rises above what single pieces show of it
BURSTINESS_S = 0.45  # tuned: alpha's power over a span has this relative variance, times the span
EDGE_LOG_ODDS = 2.0  # tuned, on all people: for a second lag away from alpha, in most directions
UNLEARNT_ALPHA = 2.0  # tuned: short trains alone, with their means left out, show half of alpha's peak
SMOOTHING_S = 0.7  # tuned: directions are chosen for their power within about 0.7 Hz of the line

# A rhythm that sets in with the train, and that the model has not seen: in the alpha band, and elsewhere
NEW_RHYTHM_WIDTH_HZ = (0.5, 1.0)  # cited: usual widths of alpha, and of theta and beta
NARROWEST_HZ = (0.1, 0.5)  # cited: no rhythm is narrower; the narrowest alpha of 36 people was 0.25 Hz wide
WAVERING = (1.2, 3.0)  # tuned: a real response raises its neighbouring bins this far above the noise
PURITY_WEIGHT = 0.1  # the share of the error rate for the test that needs no model

# The expected response
PRIOR_SNR = 10.0  # derived: the weights are optimal for a response that is just detectable
OTHER_MAP_WEIGHT = 0.3  # tuned: the maps of other frequencies, beside this one's own
LEARN_P_VALUE = 0.05  # tuned: a trial below this teaches its map
MAP_MEMORY_S = 60.0  # a map is the mean over about this much flicker

# The state
HYSTERESIS_Z = (
    0.45,
    0.5,
)  # tuned: entered this far above the rate's normal quantile, and left this far below
WIDEST_HYSTERESIS = 0.05  # but never further above the rate than this
DWELL_S = 0.3
ENDED_LOG_ODDS = 3.0  # tuned: that the response has stopped, beyond which the train so far no longer counts

# The stimulator's frequency, and lines in the dark
STIMULATOR_TOLERANCE = 0.02  # cited: public recordings flicker at 8.065 and 12.2 Hz for 8 and 12
SEARCH_STEP_HZ = 0.025  # derived: a tenth of a piece's resolution
SEARCH_P_VALUE = 1e-4  # a search over frequencies must reach this, after correction
CERTAIN_P_VALUE = 1e-8  # tuned: a line in the dark is looked for at every train, so a warning needs this
SEARCH_MEMORY = 12  # pieces
RETUNE_LOG_ODDS = 5.0  # by which another frequency must beat the nominal one
MISSED_SHARE = 0.07  # tuned: or this share of one source's power, over a long train
AFTER_EFFECT_S = 1.0  # the light counts as off from this long after a train
STANDING_REACH_HZ = 0.3  # derived: a line further off stays out of a piece's bin
STANDING_ERROR = 0.05  # tuned: this share of a standing line may be left after its subtraction
STANDING_HEADROOM = 1.25  # a standing line may grow by this much without being a response

# The driven term
RAMP_S = 0.3  # cited: a steady-state response builds up, and rings out, within about this time
ENVELOPE_S = 2.5  # tuned: the envelope is smoothed over this long to either side
SUDDEN_CHANGE = 1.5  # tuned: but follows a change of this many times the noise's power at once
DRIVEN_P_VALUE = 0.01  # a harmonic below this is fitted even before the verdict

SMALLEST_P = 1e-300
