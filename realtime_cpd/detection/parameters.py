"""Every constant of the detector. Each is derived, cited, or tuned.

Tuned means: on nine people of the raw resting sets, on every second person of the cleaned one, and on the
flicker recordings. A pair holds the value where alpha may lie at the tested frequency, and that elsewhere.
"""

# What is tested
N_HARMONICS = 3  # cited: Lin et al. 2006; SSVEP decoders gain little from more
MAX_HARMONICS = 6  # slow flicker gets as many as reach through the alpha band, up to this
LATENCY_S = 0.15  # cited: Chen et al. 2015 find a visual latency of 0.14 s, so a train's start is not tested
LEAST_BLOCKS = 6  # derived: a mean, two neighbouring bins to each side, and one to spare
LONGEST_SPAN_S = 32.0  # tuned: finds weak responses on alpha, and stimulators hold their phase this long
SPAN_WEIGHTS = (0.1, 0.35, 0.55)  # tuned: shares of the error rate for half a window, a window, the train
LATE_SHARE = (
    0.25  # tuned: people can take a second to turn to the light, so a trial is also tested without it
)
PIECE_S = 4.0  # tuned: a long trial is also tested in such pieces, which allows for a drifting phase
BLOCK_S = (0.1, 0.2)  # derived: one flicker period within these limits, so that other harmonics cancel
SETTLED_S = 0.5  # derived: until then a sample can still be blanked by an artefact that follows it
BLINKS_BELOW_HZ = 5.0  # tuned: from here on the test filters a blink out, and need not leave its samples out
LEAST_CLEAN_SHARE = 1 / 3  # as for a window

# The noise model
HISTORY_S = 40.0  # derived: about 30 times as long as the narrowest alpha keeps its phase
REFIT_S = 1.0  # tuned
SMOOTHING_S = (0.8, 0.4)  # tuned: components are chosen by their sums over this time; shorter hides alpha
STEADY_S = (4.0, 2.5)  # tuned: a response is taken to keep its amplitude and phase for this long
NARROWEST_GAIN = 20.0  # tuned: how far the narrowest alpha rises above what single pieces show of it
UNLEARNT_ALPHA = 2.0  # tuned: short trains alone, with their means left out, show half of alpha's peak

# A rhythm that sets in with the train, and that the model has not seen
NEW_RHYTHM_WIDTH_HZ = (0.5, 1.0)  # tuned: usual widths of alpha, and of theta and beta
SIDEBAND_LIMIT = (1.2, 3.0)  # tuned: a real response raises its neighbouring bins this far above the noise

# A response that comes and goes unannounced, and that the model has taken for a rhythm
NARROWEST_HZ = (0.1, 0.5)  # derived: under half the width of the narrowest alpha of 36 people, 0.25 Hz
SPECTRUM_TEST_SHARE = 0.01  # tuned: its share of the error rate; 0.1 doubles the false alarms

# The expected response
PRIOR_SNR = 7.0  # tuned: the weights are optimal for a response that is just detectable; 4 to 15 do as well
SNR_MARGIN = 2.5  # derived: standard deviations of the noise in a line's power; chance passes them in 2%
OTHER_MAP_WEIGHT = 0.3  # tuned: the maps of other frequencies, beside this one's own
LEARN_P_VALUE = 0.05  # tuned: a trial below this teaches its map
MAP_MEMORY_S = 60.0  # a map is the mean over about this much flicker

# The state
HYSTERESIS_Z = (
    0.45,
    0.5,
)  # tuned: entered this far beyond the rate's normal quantile, and left this far within
WIDEST_HYSTERESIS = 0.05  # but never further above the rate than this
DWELL_S = 0.3  # derived: bridges two tests that fail
ENDED_LOG_ODDS = 3.0  # tuned: that the response has stopped, beyond which the train so far no longer counts

# The stimulator's frequency
STIMULATOR_TOLERANCE = 0.02  # derived: public recordings flicker at 8.065 and 12.2 Hz for 8 and 12
STRAY_TOLERANCE = 0.15  # derived: whole frames of a 60 Hz monitor miss up to 17 Hz by at most about this
SEARCH_SPAN_S, SEARCH_MEMORY = 16.0, 12  # a train is searched in such stretches, and so many are kept
EARLY_LOOKS_S = (1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 10.0, 12.0)  # and its first one at these lengths too
SEARCH_STEP_HZ = 0.01  # derived: half the resolution of a stretch's third harmonic
LINE_SHARE = 0.2  # tuned: a first guess is whitened against the samples' steps, and this share of the samples
PROMISING_RISE = 3.0  # tuned: in whitened power; a look that shows less is not worth a test
RETUNE_P_VALUE = 1e-3  # tuned: a measured frequency must reach this, after correction for the search
RETUNE_LOG_ODDS = 5.0  # tuned: by which it must beat the nominal one to be tested in its place

# Lines that are no response
CERTAIN_P_VALUE = 1e-8  # tuned: such lines are looked for at every train, so a warning needs this
STANDING_P_VALUE = 1e-4  # tuned: a line in the dark is subtracted from this on, after correction
STANDING_STEP_HZ = 0.025  # derived: a fifth of the resolution of a dark span
AFTER_EFFECT_S = 1.0  # derived: three times RAMP_S; the light counts as off from this long after a train
STANDING_REACH_HZ = 0.3  # derived: a line further off stays out of a piece's bin
STANDING_ERROR = 0.05  # tuned: this share of a standing line may be left after its subtraction
STANDING_HEADROOM = 1.25  # tuned: a standing line may grow by this much without being a response

# Several tags at once
TAG_REACH = 0.9  # derived: share of the demodulated rate up to which a line comes through with over 5%
TAG_LINES_SHARE = 0.25  # tuned: at most this many lines of other tags are fitted for each clean sample
TEST_TURN_S = 0.05  # derived: the tags take turns, one test in this time, so that eight cost little more

# The driven term
RAMP_S = 0.3  # tuned: a steady-state response builds up, and rings out, within about this time
ENVELOPE_S = 2.5  # tuned: the envelope is smoothed over this long to either side
SUDDEN_CHANGE = 1.5  # tuned: but follows a change of this many times the noise's power at once
DRIVEN_P_VALUE = 0.01  # tuned: a harmonic below this is fitted even before the verdict

SMALLEST_P = 1e-300
