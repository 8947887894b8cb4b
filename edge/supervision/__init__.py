"""One loop's state machine. Samples go in and decisions come out; nothing here does I/O."""
