"""BD9422EFV: 6 channels, each with a PWM pin."""
