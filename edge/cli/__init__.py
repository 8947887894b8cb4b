"""The edgetune command: one file per subcommand."""
