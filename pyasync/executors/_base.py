class Executor:
    """The base of all executors. Each method knows how to run on those that it accepts."""
