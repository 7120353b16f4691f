"""The study file, and the way from it to an Experiment."""
