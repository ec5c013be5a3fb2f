"""The pages of the window, one for each part of a day at the bench."""
