"""The public jobs. Each checks its whole request before it simulates anything."""
