"""The stages in order: one recording, then a whole experiment."""
