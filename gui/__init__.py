"""The operator's window. It shows events and sends commands; it computes nothing."""
