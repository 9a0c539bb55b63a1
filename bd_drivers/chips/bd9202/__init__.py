"""BD9202EFS: 8 channels of 10 bits and a boost converter, over SPI."""
