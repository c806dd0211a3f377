"""What operators see and do: the published view, alarms, overrides and commands."""
