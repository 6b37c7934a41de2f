"""The object as a rigid ball that bounces. Capture and the fit both use this model."""
