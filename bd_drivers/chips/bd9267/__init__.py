"""BD9267KUT: 16 channels of 12 bits, over SPI."""
