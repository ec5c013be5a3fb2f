"""Emulators of the VME crate and of the bridges to it."""
