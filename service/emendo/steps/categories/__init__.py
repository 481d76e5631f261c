"""What the detectors and imputers of categories share."""
