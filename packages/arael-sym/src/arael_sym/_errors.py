"""The exceptions of this package."""


class SymbolicValueError(TypeError):
    """Python asked for the number or the truth of an expression that is not constant."""


class ShapeError(ValueError):
    """A vector, matrix or transform has another shape than the operation needs."""


class ParseError(ValueError):
    """A mistake in a formula: `reason` says what, `column` (from 1) says where in `text`."""

    def __init__(self, reason: str, text: str, column: int) -> None:
        super().__init__(reason, text, column)
        self.reason = reason
        self.text = text
        self.column = column

    def __str__(self) -> str:
        return f"column {self.column}: {self.reason}"
