"""How a command line gives SNRs or probabilities."""

_MAX_POINTS = 10_000


def parse_points(flag: str, texts: list[str]) -> list[float]:
    """The numbers in the values of option `flag`: lists such as 2.0,2.2, and ranges START:STOP:STEP."""
    points = []
    for part in ",".join(texts).replace(",", " ").split():
        try:
            numbers = [float(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) == 3 and numbers[2] and 1 - 1e-9 <= (numbers[1] - numbers[0]) / numbers[2] < _MAX_POINTS:
            start, stop, step = numbers
            numbers = [start + index * step for index in range(int((stop - start) / step + 1e-9) + 1)]
        elif len(numbers) != 1:
            raise ValueError(f"{flag} {part} is not a number or a range: write 2.0,2.2 or START:STOP:STEP, as 1:3:0.25")
        points += numbers
    return points
