"""The detectors and imputers that a step can name, and how a step is fitted by class."""
