"""The widgets that edit the settings and drive the run."""
