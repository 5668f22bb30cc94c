"""How the pixel server turns bad input down."""


class Refusal(ValueError):
    """A name, a file or a message that cannot be used. Any other ValueError is a bug."""
