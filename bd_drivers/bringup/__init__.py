"""For a board that has never been lit: the test of each link and channel, and patterns for the eye."""
