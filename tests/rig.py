"""One instrument's emulator, and the ways to reach it."""

import contextlib
from pkgutil import resolve_name

import pytest

from drivers.table import ROLES, find_driver
from simulators.bench import emulator_of
from simulators.scpi_syntax import ScpiError
from simulators.vme.crate import Crate
from simulators.world import World

PATIENT_S = 10.0
"""For tests in which no reply is missed, so that a loaded machine cannot make one late."""
BRISK_S = 0.2
FAULTS = ("lose-command", "lose-reply", "garble", "cut", "pieces", "late", "disconnect")
TRANSPORTS = {
    "serial": "simulators.transports.serial_port:SerialPort",
    "vxi11": "simulators.transports.vxi11:Vxi11Server",
    "usb": "simulators.transports.usbtmc:UsbtmcPort",
}


def distinct(role):
    """The first name of each driver."""
    return sorted({model.driver: name for name, model in reversed(ROLES[role].models.items())}.values())


class Rig(contextlib.ExitStack):
    def __init__(self, role, name, build=None, used=None, **world):
        """`used` seeds the state in which the last user left it."""
        super().__init__()
        self.driver_class = find_driver(role, name)
        self.world = World(seed=1, **world)
        self.emulator = (build or emulator_of(role, name))(self.world)
        if used is not None:
            self.emulator.leave_used(self.world.generator(f"last user {used}"))
        self.emulator.start()
        self.callback(self.emulator.close)

    def connect(self, address=None, timeout_s=PATIENT_S, **options):
        options = self.emulator.description().get("options", {}) | options
        driver = self.driver_class(address or self.emulator.address, timeout_s=timeout_s, **options)
        self.callback(driver.close)
        return driver

    def plug(self, transport):
        """Put one of TRANSPORTS in front of the emulator. It has an `address`."""
        if transport == "serial":
            pytest.importorskip("tty", exc_type=ImportError, reason="Windows has no pseudo-terminals")
        port = resolve_name(TRANSPORTS[transport])(self.emulator)
        self.callback(port.close)
        return port

    def serial_port(self):
        return self.plug("serial").path

    def serial_address(self):
        return self.plug("serial").address

    def forget(self, *headers):
        """As a model that lacks every command that begins so, in the form in which drivers send it."""
        run = self.emulator.run_command

        def run_known(header, argument):
            if f"{header} {argument}".upper().lstrip(":").startswith(headers):
                raise ScpiError(-113, "Undefined header")
            return run(header, argument)

        self.emulator.run_command = run_known

    def rewrite_replies(self, rewrite):
        send = type(self.emulator).send
        self.emulator.send = lambda reply: send(self.emulator, rewrite(reply))

    @contextlib.contextmanager
    def replies_held_back(self):
        """The worst case: they all come just before the first reply after the block."""
        held = bytearray()

        def release(reply):
            backlog = bytes(held) + reply
            held.clear()
            return backlog

        self.rewrite_replies(lambda reply: held.extend(reply) or b"")
        yield
        self.rewrite_replies(release)

    def exchange(self, sent):
        """What the emulator answers at once to these bytes, with no driver and no socket between."""
        replies = []
        self.emulator.send = replies.append
        with self.world.lock:
            self.emulator.receive(bytearray(sent))
        del self.emulator.send
        return b"".join(replies)


class VmeRig(Rig):
    """A crate with one board. No gates come but those that a test fires."""

    def __init__(self, bridge="socket", qdc="v792", used=None, **world):
        """`used` is the seed of the state in which the board and the bridge were left."""

        def build(world):
            self.board = emulator_of("qdc", qdc)(world)
            self.board.record = True
            emulator = emulator_of("bridge", bridge)(world, Crate([self.board]))
            if used is not None:
                for part in (self.board, emulator):
                    part.leave_used(world.generator(f"{type(part).__name__} {used}"))
            return emulator

        super().__init__("bridge", bridge, build, **{"laser_on": False} | world)
        self.base = self.board.base_address
        self.qdc_class = find_driver("qdc", qdc)

    def set_up_qdc(self, timeout_s=PATIENT_S, **options):
        self.bridge = self.connect(timeout_s=timeout_s)
        qdc = self.qdc_class(self.bridge, self.base, **options)
        qdc.set_up()
        return qdc

    def sound_shots(self):
        """By the board's own record."""
        return [event.values.tolist() for event in self.board.given if not event.corrupt]
