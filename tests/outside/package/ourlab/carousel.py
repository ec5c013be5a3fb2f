"""A filter wheel on a serial port."""

import serial


class Carousel:
    identity, slots = "Our lab,Carousel", 6

    def __init__(self, address, *, lamp="on"):
        self.port, self.lamp = serial.serial_for_url(address, timeout=30), lamp
        self.close = self.port.close

    def settings(self):
        return {"lamp": self.lamp}

    def ask(self, command):
        self.port.write(command.encode() + b"\r")
        return self.port.read_until(b"> ").split()[1]

    def slot(self):
        return int(self.ask("pos?"))

    def move_to(self, slot):
        self.ask(f"pos={slot}")
        return self.slot()
