"""Dense decompositions of three-way tensors, alone or coupled. One module a method."""
