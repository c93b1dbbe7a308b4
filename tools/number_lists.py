"""Lists of numbers on the command line."""

import math

from realtime_cpd.errors import InputError


def parse_numbers(text: str, option: str) -> tuple[float, ...]:
    """Positive numbers with commas between them."""
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if not numbers or not all(0 < number < math.inf for number in numbers):
        raise InputError(
            f"{option} cannot be {text!r}: give numbers above 0 with commas between, as in 8,10.5"
        )
    return numbers


def parse_groups(text: str, option: str) -> tuple[tuple[float, ...], ...]:
    """Groups with commas between them, each of positive numbers with plus signs between them."""
    return tuple(parse_numbers(group.replace("+", ","), option) for group in text.split(","))
