"""From text to a syntax tree, by recursive descent.

There is no separate tokeniser, because blanks matter inside brackets: `[1 -2]` has two entries and
`[1 - 2]` one, `[a']` is a transpose and `[a 'b']` holds a string.
"""

from __future__ import annotations

import re
from typing import NoReturn

from opfpy.formats.limits import MAX_CODE_DEPTH
from opfpy.formats.matpower.matlab.constants import NO_EFFECT
from opfpy.formats.matpower.matlab.plain import NUMBER, plain_matrix, plain_row
from opfpy.formats.matpower.matlab.tree import (
    Assignment,
    Brackets,
    Call,
    Chain,
    Command,
    Expression,
    For,
    Handle,
    If,
    Program,
    Range,
    Reference,
    Refusal,
    Statement,
    Subscript,
    Unary,
    While,
)

_BLANKS = re.compile(r"(?:[^\S\n]+|\.\.\..*\n?(?:[^\S\n]*[%#].*\n)*|[%#].*)+")
_COMMENT_LINES = re.compile(r"(?:%.*\n){1,1000}")  # the bound keeps the matcher's stack small
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_FIELD = re.compile(rf"\.({_NAME.pattern})")
_NUMBER = re.compile(rf"({NUMBER})([ij]\b)?")
_STRING = re.compile(r"""'([^'\n]*(?:''[^'\n]*)*)'(?!')|"([^"\n]*(?:""[^"\n]*)*)"(?!")""")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.?[*/^']|[-+|&<>:]")
_LONE_COLON = re.compile(r":(?=\s*[,)}])")
_FUNCTION_NAME = re.compile(r"[^\s;,%#(]+(?:[^\S\n]*\([\w, ]*\))?")
_BLOCK_COMMENT_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)

_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./", "", "^ .^ ' .'")
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_SIGN = _LEVELS.index("")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction", "else", "elseif", "function")
_KEYWORDS = ("define_constants", "return", "break", "continue")
_COMMANDS = ("clear", "clearvars", "clc", "close", "format", "warning", "more", "echo", "diary", "addpath")
_WORDS = re.compile(r"(?![^\S\n]*[=(.{])[^;,%#\n]*")  # after a command; else it is a variable or a call
_UNDERSTOOD = "a case file may hold assignments, if blocks and loops"


def parse(text: str) -> Program:
    """The program in `text`. Anything that is not understood raises `CaseError` with its line."""
    parser = _Parser(text)
    try:
        return parser.program()
    except Refusal as refusal:
        raise refusal.located(text, parser.line()) from None


def _without_block_comments(text: str) -> str:
    """The text with each `%{ ... %}` block, which may nest, turned into as many empty comment lines."""
    if "%{" not in text and "#{" not in text:
        return text
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            depth += 1
            if depth == 1:
                parts.append(text[start : mark.start()])
                start = mark.start()
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("%" + "\n%" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise Refusal("this block comment is never closed", text.count("\n", 0, start) + 1)
    return "".join(parts) + text[start:]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = self.loops = 0
        self.counted = (0, 1)  # a position and its line

    def program(self) -> Program:
        self.text = _without_block_comments(self.text)
        self.skip_separators()
        outputs = self.header() if self.take_word("function") else []
        body = self.block()
        if outputs and self.take_word("end", "endfunction"):
            self.skip_separators()
        # Functions after the first are the file's own helpers. A call to one is not supported.
        if self.peek() and not (body and self.word() == "function"):
            self.unexpected()
        return Program(outputs, body)

    def header(self) -> list[str]:
        outputs = self.targets()
        if not self.take("="):
            raise Refusal("the function returns nothing; expected `function mpc = name`")
        self.peek()
        self.match(_FUNCTION_NAME)
        return [output.name for output in outputs if output]

    def block(self) -> list[Statement]:
        self.descend()
        body = []
        while self.skip_separators() and self.word() not in _BLOCK_ENDS:
            body.append(self.statement())
            if self.peek() not in ("", "\n", ";", ",") and self.word() not in _BLOCK_ENDS:
                self.unexpected()
        self.depth -= 1
        return body

    def statement(self) -> Statement:
        line = self.line()
        if name := self.take_word(*_KEYWORDS):
            if name in ("break", "continue") and not self.loops:
                raise Refusal(f"{name} stands outside a loop")
            return Command(name, [])
        if (name := self.word()) in _COMMANDS and (words := _WORDS.match(self.text, self.at + len(name))):
            self.at = words.end()
            return Command(name, words[0].split())
        if self.take_word("if"):
            return self.conditional(line)
        if self.take_word("for"):
            return self.for_loop(line)
        if self.take_word("while"):
            return While(line, self.expression(), self.loop_body("while", line))
        if not self.word() and self.peek() != "[":
            self.unexpected()
        targets = self.targets()
        if self.take("="):
            return Assignment(line, targets, self.expression())
        if len(targets) == 1 and (called := targets[0]):
            is_whole = called.name in NO_EFFECT or any(isinstance(step, Subscript) for step in called.steps)
            if self.peek() in ("\n", ";", ",") or (is_whole and not self.peek()):
                return Call(line, called)
        if self.peek():
            raise Refusal(f"this statement is not understood: {_UNDERSTOOD}", line)
        raise Refusal("the file is cut off in the middle of a statement", line)

    def for_loop(self, line: int) -> For:
        bracketed = self.take("(")
        self.peek()
        variable = (self.match(_NAME) or self.unexpected())[0]
        if not self.take("="):
            self.unexpected()
        columns = self.expression()
        if bracketed and not self.take(")"):
            self.unexpected()
        return For(line, variable, columns, self.loop_body("for", line))

    def loop_body(self, keyword: str, line: int) -> list[Statement]:
        self.loops += 1
        body = self.block()
        self.loops -= 1
        if not self.take_word("end", f"end{keyword}"):
            raise Refusal(f"this `{keyword}` has no `end`", line)
        return body

    def conditional(self, line: int) -> If:
        branches = [(line, self.expression(), self.block())]
        while self.take_word("elseif"):
            branches.append((self.line(), self.expression(), self.block()))
        if self.take_word("else"):
            branches.append((self.line(), 1.0, self.block()))
        if not self.take_word("end", "endif"):
            raise Refusal("this `if` has no `end`", line)
        return If(branches)

    def targets(self) -> list[Reference | None]:
        if not self.take("["):
            return [self.reference(False)]
        targets: list[Reference | None] = []
        while not (targets and self.take("]")):
            targets.append(None if self.take("~") else self.reference(True))
            self.take(",")
        return targets

    def expression(self, listed: bool = False, lowest: int = 0) -> Expression:
        """An expression of the operators from level `lowest` up. If `listed`, a blank may end it."""
        self.descend()
        chain = Chain(self.operand(listed, lowest), [])
        while operator := self.operator(listed, lowest):
            if operator.endswith("'"):
                chain.rest.append((operator, None))
                continue
            right = self.expression(listed, _PRECEDENCE[operator] + 1)
            if operator != ":":
                chain.rest.append((operator, right))
            elif self.operator(listed, _PRECEDENCE[":"]):
                chain = Chain(Range(chain, right, self.expression(listed, _PRECEDENCE[":"] + 1)), [])
                if self.operator(listed, _PRECEDENCE[":"]):
                    raise Refusal("a range has at most three parts")
            else:
                chain = Chain(Range(chain, 1.0, right), [])
        self.depth -= 1
        return chain if chain.rest else chain.first

    def operator(self, listed: bool, lowest: int) -> str:
        start = self.at
        self.peek()
        found = _OPERATOR.match(self.text, self.at)
        if found and _PRECEDENCE[found[0]] >= lowest:
            is_sign = found[0] in "+-" and not _BLANKS.match(self.text, found.end())
            if not (listed and self.at > start and (is_sign or found[0] == "'")):
                self.at = found.end()
                return found[0]
        self.at = start
        return ""

    def operand(self, listed: bool, lowest: int) -> Expression:
        letter = self.peek()
        if letter.isalpha():
            return self.reference(listed)
        if number := self.match(_NUMBER):
            return complex(0, float(number[1])) if number[2] else float(number[1])
        if string := self.match(_STRING):
            return string[0][1:-1].replace(letter * 2, letter)
        if letter in ("'", '"'):
            raise Refusal("this text has no closing quote")
        if self.take("@"):
            if self.take("("):
                self.subscript(")")
            self.expression(listed)
            return Handle()
        if not letter or letter not in "+-~!([{":
            self.unexpected()
        self.at += 1
        if letter in "[{":
            return self.brackets("]" if letter == "[" else "}")
        if letter != "(":
            return Unary(letter, self.expression(listed, max(lowest, _SIGN)))
        inner = self.expression()
        if not self.take(")"):
            self.unexpected()
        return inner

    def reference(self, listed: bool) -> Reference:
        self.peek()
        reference = Reference((self.match(_NAME) or self.unexpected())[0], [])
        while True:
            start = self.at
            if field := self.match(_FIELD):
                reference.steps.append(field[1])
            elif (opening := self.peek()) in ("(", "{") and not (listed and self.at > start):
                self.at += 1
                reference.steps.append(self.subscript(")" if opening == "(" else "}"))
            else:
                self.at = start
                return reference
            if len(reference.steps) > MAX_CODE_DEPTH:
                raise Refusal(f"fields are nested deeper than the limit of {MAX_CODE_DEPTH}")

    def subscript(self, closing: str) -> Subscript:
        arguments: list[Expression | None] = []
        while not self.take(closing):
            if arguments and not self.take(","):
                self.unexpected()
            self.peek()
            arguments.append(None if self.match(_LONE_COLON) else self.expression())
        return Subscript(arguments, closing == "}")

    def brackets(self, closing: str) -> Brackets:
        first_line = self.line()
        if closing == "]" and (plain := plain_matrix(self.text, self.at, first_line)):
            matrix, lines, self.at = plain
            self.at += 1
            return Brackets(matrix, lines, False)
        rows, lines = [], []
        while (letter := self.skip_separators(";\n")) != closing:
            if not letter:
                raise Refusal(f"the file is cut off: this bracket has no closing {closing}", first_line)
            lines.append(self.line())
            rows.append(self.row(closing, first_line))
        self.at += 1
        return Brackets(rows, lines, closing == "}")

    def row(self, closing: str, first_line: int) -> list[Expression]:
        if plain := plain_row(self.text, self.at):
            entries, self.at = plain
            return entries
        entries = []
        while self.peek() not in (closing, ";", "\n", ""):
            entries.append(self.expression(listed=True))
            end = self.at
            if self.peek() == "=":
                raise Refusal(f"this bracket has no closing {closing} before line {self.line()}", first_line)
            if not self.take(",") and self.at == end and self.peek() not in (closing, ";", "\n", ""):
                self.unexpected()
        return entries

    def peek(self) -> str:
        """Skip blanks, continuations and a comment. The next character, or nothing at the end."""
        self.match(_BLANKS)
        return self.text[self.at : self.at + 1]

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def take(self, letter: str) -> bool:
        found = self.peek() == letter
        if found:
            self.at += 1
        return found

    def word(self) -> str:
        self.peek()
        found = _NAME.match(self.text, self.at)
        return found[0] if found else ""

    def take_word(self, *words: str) -> str:
        if (word := self.word()) not in words:
            return ""
        self.at += len(word)
        return word

    def skip_separators(self, separators: str = ";,\n") -> str:
        while (letter := self.peek()) and letter in separators:
            self.at += 1
            self.match(_COMMENT_LINES)  # some files end in 100,000 of them
        return letter

    def line(self) -> int:
        start, line = self.counted
        self.counted = (self.at, line + self.text.count("\n", start, self.at))
        return self.counted[1]

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_CODE_DEPTH:
            raise Refusal(f"the code is nested deeper than the limit of {MAX_CODE_DEPTH}")

    def unexpected(self) -> NoReturn:
        letter = self.peek()
        if not letter:
            raise Refusal("the file is cut off in the middle of a statement")
        found = "end of line" if letter == "\n" else ascii((self.word() or letter)[:40])
        raise Refusal(f"unexpected {found}")
