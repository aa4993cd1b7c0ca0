"""The byte stream to an adapter or gateway: serial port, TCP, RFC 2217 or UDP."""
