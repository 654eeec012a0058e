"""Rare events, by splitting paths as they come closer to what is measured."""
