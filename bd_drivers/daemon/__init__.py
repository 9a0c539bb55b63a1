"""Owns a board for many clients. Only `server`, `api`, `streams` and `guard` need aiohttp."""
