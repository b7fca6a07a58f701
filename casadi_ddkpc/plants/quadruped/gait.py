"""The trot's clock: diagonal legs move together, whatever their feet touch."""

STANCE_SECONDS = 0.2
DUTY_FACTOR = 0.6
CYCLE_OFFSETS = (0.5, 0.0, 0.0, 0.5)


def swing_phases(time: float) -> list[float | None]:
    """Return how far each leg is through its swing, from 0 to 1, or None for a leg in stance."""
    cycles = time * DUTY_FACTOR / STANCE_SECONDS
    # Some ticks fall exactly on a switch. The nudge keeps rounding from choosing their side.
    phases = [(cycles + offset + 1e-9) % 1 for offset in CYCLE_OFFSETS]
    return [None if phase < DUTY_FACTOR else (phase - DUTY_FACTOR) / (1 - DUTY_FACTOR) for phase in phases]
