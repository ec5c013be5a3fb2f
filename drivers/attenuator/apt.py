"""Thorlabs K10CR1, and KDC101 with PRM1Z8, in the APT protocol. Only absolute moves are sent."""

import contextlib
import math
import struct
import time
from enum import IntEnum, IntFlag

from drivers.attenuator.angles import apart_deg, checked_offset, within_turn
from drivers.errors import InstrumentError, LinkError
from drivers.roles import Setting
from drivers.serial_link import SerialLink

HOST, UNIT, HAS_DATA, CHANNEL = 0x01, 0x50, 0x80, 1
INFO_BYTES = 84
REVERSE, REVERSE_SWITCH = 2, 1
"""How both stages home, for a controller whose own settings are blank."""
TOLERANCE_DEG = 0.05
JITTER_DEG = 0.005
TRAVEL_TIMEOUTS = 60
"""With the default timeout 120 s, which homing a K10CR1 can take."""
ACCELERATION_DEG_PER_S2 = 10.0
POLL_S = 0.1
STALL_REMEDY = "Check that it turns freely, its motor cable and its power supply."


class Message(IntEnum):
    """The reply to a REQ has the next number."""

    HW_REQ_INFO = 0x0005
    HW_STOP_UPDATEMSGS = 0x0012
    HW_NO_FLASH_PROGRAMMING = 0x0018
    HW_RESPONSE = 0x0080
    HW_RICHRESPONSE = 0x0081
    MOD_SET_CHANENABLESTATE = 0x0210
    MOT_REQ_POSCOUNTER = 0x0411
    MOT_SET_VELPARAMS = 0x0413
    MOT_REQ_VELPARAMS = 0x0414
    MOT_REQ_STATUSBITS = 0x0429
    MOT_SET_HOMEPARAMS = 0x0440
    MOT_REQ_HOMEPARAMS = 0x0441
    MOT_MOVE_HOME = 0x0443
    MOT_MOVE_HOMED = 0x0444
    MOT_MOVE_ABSOLUTE = 0x0453
    MOT_MOVE_STOP = 0x0465
    MOT_ACK_DCSTATUSUPDATE = 0x0492


class Status(IntFlag):
    IN_MOTION = 0x10 | 0x20 | 0x40 | 0x80 | 0x200
    """Moving or jogging either way, or homing."""
    HOMED = 0x400
    MOTION_ERROR = 0x4000


class AptRotator:
    """The end of a move is judged from the status bits and the position.

    "Move completed" only cuts the wait short: it can be lost, or be left from an earlier move.
    The first move always homes: a stage whose counter was set, or that was homed to another offset,
    says "homed" too. The home offset stays as found unless `home_offset_deg` is given.
    """

    name: str
    serial_prefix: str
    counts_per_deg: float
    speed_scale: float
    acceleration_scale: float
    other_stage_ids: tuple[int, ...] = ()

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 2.0,
        speed_deg_per_s: float = 10.0,
        home_offset_deg: float | None = None,
    ) -> None:
        self._link = SerialLink(f"Thorlabs {self.name}", address, timeout_s, baudrate=115200, rtscts=True)
        if not (isinstance(speed_deg_per_s, int | float) and 4 <= speed_deg_per_s <= 20):
            raise self._link.refusal(f"its speed_deg_per_s is {speed_deg_per_s!r}", "Give one from 4 to 20.")
        self._speed_deg_per_s = speed_deg_per_s
        self._offset_deg = checked_offset(self._link, home_offset_deg)
        self._set_up = self._homed = self._homing_seen = False
        self.identity = self._link.connect(self._greet)

    def settings(self) -> dict[str, Setting]:
        return {
            "angle_deg": self.angle_deg(),
            "homed": Status.HOMED in self._link.retry(self._status),
            "speed_deg_per_s": self._speed_deg_per_s,
            "counts_per_deg": self.counts_per_deg,
            "home_offset_deg": self._home_offset_deg(),
        }

    def close(self) -> None:
        self._link.close()

    def angle_deg(self) -> float:
        def exchange() -> float:
            # There is no checksum, so it is read twice. A moving stage gets a little further.
            first, second = self._position_deg(), self._position_deg()
            change = abs(first - second)
            if change > JITTER_DEG and (change > 1 or not self._status() & Status.IN_MOTION):
                raise self._link.garbled((first, second))
            return second % 360

        return self._link.retry(exchange)

    def move_to(self, angle_deg: float) -> float:
        target = within_turn(self._link, angle_deg)

        def move() -> float:
            if not self._set_up:
                self._prepare()
            if not (self._homed and Status.HOMED in self._status()):
                self._homed = self._homing_seen = False
                self._send(Message.MOT_MOVE_HOME, CHANNEL)
                self._await_rest(None)
                self._homed = True
            self._send_data(Message.MOT_MOVE_ABSOLUTE, "<Hi", round(target * self.counts_per_deg))
            self._await_rest(target)
            if apart_deg(reached := self.angle_deg(), target) > TOLERANCE_DEG:
                raise self._stalled(f"at {reached:.2f}° on its way to {target:.2f}°")
            return reached

        return self._link.retry(move)

    def _greet(self) -> str:
        self._set_up = False  # It may have lost power.
        self._link.ask(_header(Message.HW_NO_FLASH_PROGRAMMING))
        self._send(Message.HW_STOP_UPDATEMSGS)
        self._send(Message.HW_REQ_INFO)
        deadline = self._link.deadline()
        # No byte marks the start of a message, so this reply's header is the way back into step.
        self._link.read_until(
            struct.pack("<HHB", Message.HW_REQ_INFO + 1, INFO_BYTES, HOST | HAS_DATA), deadline
        )
        info = self._link.read(1 + INFO_BYTES, deadline)
        serial, model, minor, interim, major, stage_id = struct.unpack_from("<xi8s2x3B59xH", info)
        model = self._link.text(model.split(b"\0")[0])
        identity = f"Thorlabs,{model},{serial},{major}.{interim}.{minor}"
        if not (model.startswith(self.name) or str(serial).startswith(self.serial_prefix)):
            raise self._link.wrong_model(identity)
        if stage_id in self.other_stage_ids:
            raise self._link.refusal(
                f"wrong model: its stage has the id {stage_id}, and is no PRM1Z8",
                "Plug in the rotation mount, and then power the controller off and on.",
            )
        return identity

    def _prepare(self) -> None:
        """With the speeds that it has at power-up, a K10CR1 may claim to move and stand still."""
        speed = round(self._speed_deg_per_s * self.speed_scale)
        acceleration = round(ACCELERATION_DEG_PER_S2 * self.acceleration_scale)
        offset = round(self._home_offset_deg() * self.counts_per_deg)
        _, direction, limit_switch, _, _ = self._link.confirmed(self._homing)
        self._send(Message.MOD_SET_CHANENABLESTATE, CHANNEL, 1)
        self._send_data(Message.MOT_SET_VELPARAMS, "<Hiii", 0, acceleration, speed)
        self._send_data(
            Message.MOT_SET_HOMEPARAMS,
            "<HHHii",
            direction or REVERSE,
            limit_switch or REVERSE_SWITCH,
            speed,
            offset,
        )
        *_, home_speed, taken_offset = self._homing()
        speeds = self._request(Message.MOT_REQ_VELPARAMS, "<Hiii")[3], home_speed
        if not all(math.isclose(taken, speed, rel_tol=0.1) for taken in speeds):
            raise LinkError(self._link.name, "it did not take its speeds", "Power it off and on.")
        if abs(taken_offset - offset) > JITTER_DEG * self.counts_per_deg:
            raise LinkError(self._link.name, "it did not take its home offset", "Power it off and on.")
        self._set_up = True

    def _home_offset_deg(self) -> float:
        """The first that was seen is kept, as a loss of power would bring back the saved one."""
        if self._offset_deg is None:
            self._offset_deg = self._link.confirmed(self._homing)[4] / self.counts_per_deg
        return self._offset_deg

    def _homing(self) -> tuple[int, ...]:
        """Channel, direction, limit switch, speed and offset."""
        return self._request(Message.MOT_REQ_HOMEPARAMS, "<HHHii")

    def _await_rest(self, target_deg: float | None) -> None:
        """Until it is at rest at the target, or at home if there is none. If it fails to, it is stopped."""
        deadline, stall_deadline = self._link.deadline(TRAVEL_TIMEOUTS), self._link.deadline()
        last_deg = math.inf
        try:
            while True:
                now = time.monotonic()
                status, angle = self._status(), self._position_deg()
                moving = bool(status & Status.IN_MOTION)
                # Until homing has begun, the bit is the one from before.
                self._homing_seen |= moving or Status.HOMED not in status
                there = (
                    Status.HOMED in status and self._homing_seen
                    if target_deg is None
                    else apart_deg(angle, target_deg) <= TOLERANCE_DEG
                )
                if there and not moving:
                    return
                # Homing may not count its steps.
                if abs(angle - last_deg) > JITTER_DEG or (moving and target_deg is None):
                    last_deg, stall_deadline = angle, self._link.deadline()
                if now > min(deadline, stall_deadline):
                    way = "home" if target_deg is None else f"to {target_deg:.2f}°"
                    fault = ", with a motion error" if Status.MOTION_ERROR in status else ""
                    raise self._stalled(f"at {angle % 360:.2f}° on its way {way}{fault}")
                self._link.has_input(time.monotonic() + min(POLL_S, self._link.timeout_s / 4))
        except BaseException:
            with contextlib.suppress(InstrumentError):
                self._send(Message.MOT_MOVE_STOP, CHANNEL, 2)
            raise

    def _stalled(self, where: str) -> LinkError:
        return LinkError(self._link.name, f"it stalled {where}", STALL_REMEDY)

    def _status(self) -> Status:
        return Status(self._request(Message.MOT_REQ_STATUSBITS, "<HI")[1])

    def _position_deg(self) -> float:
        return self._request(Message.MOT_REQ_POSCOUNTER, "<Hi")[1] / self.counts_per_deg

    def _request(self, request: Message, layout: str) -> tuple[int, ...]:
        # Without a keep-alive now and then, the controller stops sending status.
        self._link.write(_header(Message.MOT_ACK_DCSTATUSUPDATE) + _header(request, CHANNEL))
        deadline = self._link.deadline()
        while True:
            header = self._link.read(6, deadline)
            message, length, destination = struct.unpack("<HHBx", header)
            if destination & ~HAS_DATA > HOST or (destination & HAS_DATA and length > 255):
                raise self._link.garbled(header)
            data = self._link.read(length, deadline) if destination & HAS_DATA else b""
            if message in (Message.HW_RESPONSE, Message.HW_RICHRESPONSE):
                text = data[4:].split(b"\0")[0].decode("ascii", "replace")
                raise self._stalled(f"with the fault {text!r}" if text else "with a fault")
            self._homing_seen |= message == Message.MOT_MOVE_HOMED
            if message == request + 1:
                if len(data) < struct.calcsize(layout):
                    raise self._link.garbled(header + data)
                return struct.unpack_from(layout, data)

    def _send(self, message: Message, first: int = 0, second: int = 0) -> None:
        self._link.write(_header(message, first, second))

    def _send_data(self, message: Message, layout: str, *values: int) -> None:
        data = struct.pack(layout, CHANNEL, *values)
        self._link.write(struct.pack("<HHBB", message, len(data), UNIT | HAS_DATA, HOST) + data)


def _header(message: Message, first: int = 0, second: int = 0) -> bytes:
    return struct.pack("<HBBBB", message, first, second, UNIT, HOST)


class K10cr1(AptRotator):
    name = "K10CR1"
    serial_prefix = "55"
    counts_per_deg = 409600 / 3
    speed_scale = 7329109.0
    acceleration_scale = 1502.0


class Kdc101(AptRotator):
    name = "KDC101"
    serial_prefix = "27"
    counts_per_deg = 1919.6418578623391
    speed_scale = 42941.66
    acceleration_scale = 14.66
    other_stage_ids = (2, 3, 4, 5, 7, 8, 9, 10, 11)
