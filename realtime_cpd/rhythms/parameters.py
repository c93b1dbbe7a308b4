"""Every constant of the rhythms. Each is derived, cited, or tuned.

Tuned means: on nine people of the raw resting sets, whom `rtcpd validate --part rhythms` tells from the rest.
"""

# What is learnt from
SEGMENT_S = 2.0  # derived: bins 0.5 Hz apart, half the narrowest band that the settings allow
MEMORY_S = 60.0  # tuned: with 30 s, the filters of 64 channels are visibly noisier
REFIT_S = 2.0  # derived: a small share of the memory
CORE_SHARE = 0.65  # tuned: the middle of a band stands for its rhythm, since the edges hold the neighbours
FLANK_HZ = 2.5  # tuned: so far beyond either edge lies the background (Nikulin et al. 2011 take 2 Hz)
BLINK_HZ = (1.0, 3.0)  # derived: the band in which the artefact screen finds blinks
BLINK_WEIGHT = 0.01  # tuned: of the blanked blinks in the background, so that the filter suppresses them
DRIVEN_WEIGHT = 0.01  # tuned: of a subtracted response likewise, since it leaves a trace at its edges
LEAST_CLEAN_SHARE = 0.3  # a segment with less is not learnt from
LEAST_BASELINE_S = 6.0  # derived: a few segments to fit a source on, and as many to judge it by
RETURN_SEGMENTS = 20  # a channel comes back after so many without a fault, which suffice for a filter
LEAST_CHANNEL_SHARE = 0.75  # or at once, where fewer than this share of the good channels would be left

# The filter
MAX_DIMENSIONS = 64  # tuned: 32 lose a twentieth of the correlation; the cost grows with the cube
CORE_VALUES, FLANK_VALUES = 6, 12  # derived: independent values in one segment's theta core, and its flanks
LEAST_LOADING = 0.003  # tuned: of the background's mean variance
PRIOR_SNR = 10.0  # tuned: of the region's most visible source; directions far below it are damped
SITE_PRIOR_SNR = 4.0  # tuned, on all runs with a moving fist: a site holds the filter more tightly
N_CANDIDATES = 6  # tuned: components of the spatio-spectral decomposition; more change nothing
HALF_GAIN_SNR = 20.0  # tuned: a component counts by the square of SNR / (SNR + this)
REGION_LOADING = 0.003  # tuned: the regularisation of the minimum-norm estimate that keeps a region's part
N_SOURCES = 3  # tuned: alpha has a source in each hemisphere, and often a parietal one
FEWEST_TO_CENTRE = 5  # derived: fewer electrodes would lose a quarter or more of their dimensions
OUTSIDE_CHORD, LEAST_OUTSIDE = 1.0, 0.25  # tuned: a cap reaches beyond a region if this share is so far off

# Whether a rhythm is present
TRACK_EVERY_S = 0.2  # derived: a window of 4 s changes by a twentieth in this time
PEAK_HZ = 0.6  # derived: to either side; the alpha of 36 people was 0.25 to 1.26 Hz wide
NEIGHBOURS_HZ = (1.25, 3.5)  # derived: from twice a peak's reach to about a band's width
PEAK_P_VALUE = 0.003  # tuned on 1/f noise: for one frequency, since a band and its sources are searched
LEAST_PEAK = 2.0  # derived: 3 dB, as for the individual alpha frequency
STAY_SHARE, DWELL_S = 0.7, 0.5  # a rhythm stays present down to this share of the limit, and this long below

# The values
BLINK_RISE = 2.0  # derived: in a blink, a value beyond this times its RMS is held; chance gives that in 2%
USUAL_MEMORY_S = 10.0  # of that RMS
