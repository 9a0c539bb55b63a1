"""BD8113EFV: 2 strings, dimmed together by one PWM pin."""
