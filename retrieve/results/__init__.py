"""From samples to what is stored, printed and compared."""
