"""The paper's analysis of a whole recording: average the trains, decompose, describe the components."""
