"""The ways from a program to an emulator, other than a raw socket: RS-232, VXI-11 and USBTMC."""
