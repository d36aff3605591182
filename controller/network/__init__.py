"""What the network is: its switches, cables and hosts."""
