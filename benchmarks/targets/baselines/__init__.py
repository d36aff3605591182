"""The programs that pricepath is measured beside."""
