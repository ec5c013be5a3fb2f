"""One small interface for each role (`roles`), and one file for each instrument (`table`)."""
