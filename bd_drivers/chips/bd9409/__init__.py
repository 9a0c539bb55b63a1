"""BD9409F: one string, dimmed by a PWM pin."""
