"""From samples to models: one file per method, then refinement and validation."""
