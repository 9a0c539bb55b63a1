"""The frame writer: levels, then codes, then the bytes that changed, then the bus."""
