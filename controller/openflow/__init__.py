"""Connections to switches, and OpenFlow 1.3 to and from plain values."""
