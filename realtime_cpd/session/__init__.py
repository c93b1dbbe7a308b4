"""The mathematics of a session: flicker frames, the resonance search, feedback scaling."""
