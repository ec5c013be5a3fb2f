"""The emulators by role, under the names of the drivers that open them."""

EMULATORS: dict[str, dict[str, str]] = {
    # Built as Emulator(world, crate).
    "bridge": {
        "socket": "simulators.vme.socket_bridge:SocketBridgeEmulator",
        "v1718": "simulators.vme.caen_library:V1718Emulator",
        "v2718": "simulators.vme.caen_library:V2718Emulator",
        "v3718": "simulators.vme.caen_library:V3718Emulator",
        "v4718": "simulators.vme.caen_library:V4718Emulator",
        "a4818": "simulators.vme.caen_library:A4818Emulator",
        "vmusb": "simulators.vme.vmusb:VmUsbEmulator",
    },
    # All the others are built as Emulator(world).
    "qdc": {
        "v792": "simulators.vme.v792:V792Board",
        "v792n": "simulators.vme.v792:V792NBoard",
        "v862": "simulators.vme.v792:V862Board",
    },
    "bias": {
        "keithley2400": "simulators.bias.keithley2400:Keithley2400Emulator",
        "keithley2410": "simulators.bias.keithley2400:Keithley2410Emulator",
        "keithley2450": "simulators.bias.keithley2450:Keithley2450Emulator",
        "keithley6487": "simulators.bias.keithley6487:Keithley6487Emulator",
        "c11204": "simulators.bias.c11204:C11204Emulator",
        "a7585": "simulators.bias.a7585:A7585Emulator",
        "dt5485p": "simulators.bias.a7585:A7585Emulator",
    },
    "rotator": {
        "ell14": "simulators.attenuator.ell14:Ell14Emulator",
        "k10cr1": "simulators.attenuator.apt:K10cr1Emulator",
        "kdc101": "simulators.attenuator.apt:Kdc101Emulator",
    },
    "wheel": {
        "fw102c": "simulators.attenuator.fw102c:Fw102cEmulator",
        "fw212c": "simulators.attenuator.fw102c:Fw212cEmulator",
    },
    "scope": {
        "tektronix": "simulators.scope.tektronix:TektronixEmulator",
        "keysight": "simulators.scope.keysight:KeysightEmulator",
        "lecroy": "simulators.scope.lecroy:LecroyEmulator",
        "rigol": "simulators.scope.rigol:RigolEmulator",
    },
}
