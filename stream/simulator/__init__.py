"""A simulated participant under flicker, with the equipment that records them."""
