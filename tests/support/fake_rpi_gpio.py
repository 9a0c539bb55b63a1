"""A strict stand-in for RPi.GPIO 0.7.1, which runs only on a Raspberry Pi. It has no cleanup and no edge detection."""

from bd_drivers.pins import Wave


class FakeRpiGpio:
    BCM, OUT, IN, PUD_OFF, PUD_UP = 11, 0, 1, 20, 22

    def __init__(self):
        self.outputs, self.inputs, self.pulls, self.changes = {}, {}, {}, []
        self.pi5 = False
        self._set_up = set()

    def setwarnings(self, on):
        pass

    def setmode(self, mode):
        assert mode == self.BCM
        self._set_up.clear()  # as in a new process

    def gpio_function(self, number):
        if self.pi5:
            raise RuntimeError("Cannot determine SOC peripheral base address")
        return self.OUT if number in self.outputs else self.IN

    def setup(self, number, direction, pull_up_down=PUD_OFF, initial=-1):
        self._set_up.add(number)
        self.pulls[number] = pull_up_down
        if direction == self.OUT:
            self.output(number, self.outputs.get(number, False) if initial == -1 else initial)

    def output(self, number, level):
        assert number in self._set_up
        if self.outputs.get(number) != bool(level):
            self.changes.append(bool(level))
        self.outputs[number] = bool(level)

    def input(self, number):
        assert number in self._set_up
        return int(self.outputs.get(number, self.inputs.get(number)))

    def PWM(self, number, frequency):
        assert number in self.outputs
        return _Pwm(self.changes, frequency)


class _Pwm:
    def __init__(self, changes, frequency):
        self._changes, self._frequency = changes, frequency

    def ChangeFrequency(self, frequency):
        self._frequency = frequency

    def ChangeDutyCycle(self, percent):
        period = round(1e9 / self._frequency)
        self._changes.append(Wave(period, round(period * percent / 100)) or None)

    start = ChangeDutyCycle

    def stop(self):
        pass
