"""The `cbf` command, one module per subcommand."""
