"""The light and the sensor, shot by shot, and one emulator for each instrument."""
