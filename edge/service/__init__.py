"""The process: clock, configuration, devices, store, console and telemetry."""
