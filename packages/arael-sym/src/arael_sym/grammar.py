"""The parser behind `parse`, for languages that embed formulas and extend them."""

from arael_sym._parsing.parser import Parser
from arael_sym._parsing.tokens import Token, tokenize
from arael_sym._parsing.vocabulary import CONSTANTS

__all__ = ["CONSTANTS", "Parser", "Token", "tokenize"]
