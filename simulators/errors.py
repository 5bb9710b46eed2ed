"""The one error that the simulators raise."""


class SimulationError(ValueError):
    """What was asked for cannot be simulated. The message names the cause and the remedy."""
