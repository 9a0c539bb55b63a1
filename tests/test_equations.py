"""The datasheets' worked examples, to the digits that they print."""

import pytest

from bd_drivers.equations import bd8113, bd9202, bd9267, bd9409, bd9422, boost, common

BD9409_STAGE = 24, 40, 0.48, 0.9, 100e-6, 200e3


@pytest.mark.parametrize(
    ("equation", "arguments", "printed", "last_digit"),
    [
        (bd9202.switching_frequency, (51e3,), 596e3, 1e3),
        (bd9202.pwm_frequency, (51e3,), 582, 1),
        (bd9202.ovp_voltage, (560e3, 20e3), 58, 1e-9),
        (bd9202.led_current, (1.65, 130e3), 0.0798, 1e-4),
        (bd9202.led_current, (1.6, 68e3), 0.137, 1e-3),
        (common.dissipation, (0.021, 30, 500e-12, 5, 600e3, 1, 8, 0.075, 0.95, 1.2), 1.875, 1e-9),
        (common.allowed_dissipation, (4.5, 26), 4.5 - 0.036, 1e-9),
        (bd8113.ovp_voltage, (330e3, 22e3), 32, 1e-9),
        (bd8113.ovp_voltage, (360e3, 30e3), 26, 1e-9),
        (bd8113.switching_frequency, (100e3,), 300e3, 1e-6),
        (bd8113.latch_time, (300e3,), 0.109, 1e-3),
        (bd8113.led_current, (5, 120e3), 0.05, 1e-9),
        (bd8113.led_current, (1, 120e3), 0.025, 1e-9),
        (bd8113.allowed_vf_spread, (), 3.5, 1e-9),
        (common.dissipation, (0.01, 30, 500e-12, 5, 300e3, 1, 2, 0.1, 1.0, 3), 0.82, 0.01),
        (common.dissipation, (0.01, 30, 500e-12, 5, 300e3, 2, 2, 0.1, 1.0, 3), 0.845, 1e-9),
        (common.allowed_dissipation, (1.1, 26), 1.1 - 0.0088, 1e-9),
        (bd9422.led_current, (1.2, 2), 0.12, 1e-9),
        (bd9422.switching_frequency, (30e3,), 500e3, 1e-6),
        (bd9422.short_threshold, (1.2,), 6, 1e-9),
        (bd9422.lowest_led_lv, (1.0,), 0.47, 1e-9),
        (bd9409.soft_start_time, (0.1e-6,), 0.123, 1e-3),
        (bd9409.sense_resistor, (0.15,), 3.03, 0.01),
        (bd9409.led_current, (3.03, bd9409.ISENSE[0.75].typical), 0.1125, 1e-4),
        (bd9409.led_current, (3.03, bd9409.ISENSE[1.1].typical), 0.165, 1e-3),
        (bd9409.timing_resistor, (200e3,), 75e3, 1e-6),
        (bd9409.latch_time, (200e3,), 0.02048, 1e-9),
        (bd9409.restart_time, (200e3,), 0.65536, 1e-9),
        (common.divider_top, (18, 2.7, 30e3), 170e3, 1e-6),
        (bd9409.uvlo_lock, (170e3, 30e3), 18, 1e-9),
        (bd9409.uvlo_release, (170e3, 30e3), 20, 1e-9),
        (common.divider_top, (48, 3, 10e3), 150e3, 1e-6),
        (bd9409.ovp_voltage, (150e3, 10e3), 48, 1e-9),
        (bd9409.ovp_release, (150e3, 10e3), 44.8, 1e-9),
        (bd9409.largest_vcc_resistor, (24, 0.002, 0.002, 9 / 10e3), 2550, 10),
        (boost.input_current, BD9409_STAGE[:4], 0.89, 0.01),
        (boost.ripple_current, (24, 40, 100e-6, 200e3), 0.48, 1e-9),
        (boost.peak_current, BD9409_STAGE, 1.13, 0.01),
        (boost.valley_current, BD9409_STAGE, 0.65, 0.01),
        (boost.sense_voltage, (1.13, 0.3), 0.339, 1e-9),
        (common.current_limit, (0.4, 0.3), 1.33, 0.01),
        (bd9267.ledref_code, (0.1,), 0x0CD, 0),
        (bd9267.ledref_code, (0.3,), 0x266, 0),
        (bd9267.ledref_code, (1.0,), 0x800, 0),
        (bd9267.short_threshold, (1.0,), 5, 0),
    ],
)
def test_worked_example(equation, arguments, printed, last_digit):
    assert equation(*arguments) == pytest.approx(printed, abs=last_digit / 2)


@pytest.mark.parametrize(
    ("equation", "arguments", "expected"),
    [
        (bd9202.led_current, (2.4, 113e3), 0.112),  # VSET clamps at 2 V
        (bd9202.latch_time, (1e-9,), 0.002),
        (bd9202.uvlo_lock, (91e3, 10e3), 19.19),
        (bd9202.uvlo_release, (91e3, 10e3), 20.2),
        (boost.input_capacitor_current, (30, 40, 1), 0.5),
        (boost.lc_resonance, (47e-6, 220e-6), 1565.2),
        (boost.output_ripple, (2, 0.05, 10e-6, 0.9, 0.9, 500e3), 0.3),
        (boost.output_pole, (40, 0.48, 100e-6), 19.099),
        (boost.rhp_zero, (24, 40, 0.48, 100e-6), 47746),
        (boost.compensation_resistor, (24, 40, 0.48, 100e-6, 100e-6, 0.3, 4e-4), 7500),
        (boost.compensation_capacitor, (7500, 9549.3), 2.2222e-9),
        (boost.esr_capacitor, (0.05, 100e-6, 5e3), 1e-9),
        (boost.valley_current, (24, 40, 0.01, 0.9, 100e-6, 200e3), 0),
        (bd8113.switching_frequency, (50e3,), 564e3),
        (bd8113.switching_frequency, (125e3,), 241.2e3),
        (bd8113.soft_start_time, (0.1e-6,), 0.014),
        (bd8113.average_current, (12, 24, 0.2, 0.8), 0.75),
        (bd8113.ripple_current, (12, 24, 40e-6, 400e3), 0.5),
        (bd8113.peak_current, (12, 24, 0.2, 0.8, 40e-6, 400e3), 1),
        (bd8113.valley_current, (12, 24, 0.2, 0.8, 40e-6, 400e3), 0.5),
        (bd8113.sense_slope, (24, 0.5, 40e-6), 0.3e6),
        (bd8113.output_ripple, (12, 24, 0.3, 10e-6, 400e3, 0.5, 0.02), 0.06),
        (bd8113.output_pole, (20, 0.2, 10e-6), 159.15),
        (bd8113.rhp_zero, (12, 24, 0.2, 40e-6), 79577),
        (common.corner_frequency, (510, 0.1e-6), 3120.7),
        (bd9422.latch_time, (0.1e-6,), 0.2),
        (bd9422.soft_start_time, (0.1e-6,), 0.3),
        (bd9422.ovp_voltage, (190e3, 10e3), 48.6),
        (bd9422.scp_voltage, (190e3, 10e3), 4),
        (bd9422.dark_start_voltage, (190e3, 10e3, 1), 30.475),
        (bd9422.uvlo_release, (70e3, 10e3), 20.288),
        (bd9422.uvlo_lock, (70e3, 10e3), 18.652),
        (bd9409.vcc_voltage, (24, 1e3, 0.002, 0.003), 19),
        (bd9409.output_ripple, (0.48, 0.1), 0.048),
        (bd9409.discharge_time, (1e-6,), 8.9202e-3),
        (bd9267.lsp_voltage, (2e6, 500e3), 1),
    ],
)
def test_equations_without_an_example_on_numbers_put_into_the_printed_form(equation, arguments, expected):
    assert equation(*arguments) == pytest.approx(expected, rel=1e-4)
