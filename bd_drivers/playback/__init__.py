"""Plays files on a board."""
