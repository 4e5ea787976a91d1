"""Free maps of a steady sound's power, and the parts that stand clear in them."""
