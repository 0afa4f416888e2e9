"""Finds the engine's guards by rule, and wraps each in a macro of mutant.h."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

FOLDERS = ("format", "store", "space", "segment", "map", "volume", "jobs", "pool")

# The rules. Each is matched against the names of the functions that the engine calls.
FLUSHES = r"flush_(user_writes(_on)?|everything|member)|segment_flush"
FLUSHES_THAT_FAIL = r"suspect_await_\w+"
WAITS = (
    r"condition_wait(_for)?|countdown_wait|wait_ns|wait_briefly|task_yield|task_suspend"
    r"|(\w+_)?await(_\w+)?|wait_for_\w+|\w+_wait|store_checkpoint|volume_pause|\w+_set_drain"
)
PINS, UNPINS = r"\w+_pin", r"\w+_unpin"
TURNS, TURN_ENDS = r"turn_take|\w+_take_turn", r"turn_release|\w+_release_turn"
NOTICES_OF_LOSS = r"\w+_note_write_cache_loss"
RESERVATIONS = r"admission_guarantee|member_hold_slot"
REFUSALS = r"admission_overcommit|admission_lacks_\w+|pressure_bars\w*"
HOLDS_ON_MEMBERS = "member_count_columns"
# These only pass a guard on, which is taken out where they are called.
WRAPPERS = r"store_await_(attention|progress)(_for)?|stream_(take|release)_turn"
# And these against its expressions.
OPERAND = r"(?:[\w.]|->)+(?:\((?:[^()]|\([^()]*\))*\))?"
LOSS_COUNT = r"write_cache_losses"
BROKEN = r"(?:[\w.]|->)+->broken\b(?!\s*(?:\|=|=[^=]))|\b\w+_is_broken\((?:[^(),]|\([^()]*\))+\)"
COUNTED_HOLDS = r"(?:[\w.\[\]]|->)+->pins"


@dataclass(frozen=True)
class Wrap:
    """Text to put around a stretch of a file. `{n}` stands for the mutant's number."""

    path: Path
    start: int
    end: int
    before: str
    after: str = ")"


@dataclass
class Mutant:
    name: str
    kind: str
    wraps: list[Wrap] = field(default_factory=list)


@dataclass(frozen=True)
class Call:
    name: str
    start: int
    end: int
    arguments: list[str]


class Source:
    """A C file. `code` is its text with comments, strings and directives blanked out."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = path.read_text()
        self.code = re.sub(
            r'/\*.*?\*/|"(?:\\.|[^"\\])*"|^#[^\n]*',
            lambda found: re.sub(r"[^\n]", " ", found[0]),
            self.text,
            flags=re.S | re.M,
        )
        self.functions = [
            (found.start(2), found.end(2), found[1])
            for found in re.finditer(r"(\w+)\([^(){};]*(?:\([^(){};]*\)[^(){};]*)*\)\n(\{\n.*?\n\})",
                                     self.code, re.S)
            if not re.fullmatch(WRAPPERS, found[1])
        ]

    def function_at(self, position: int) -> str | None:
        return next((name for start, end, name in self.functions if start <= position < end), None)

    def split(self, start: int, separator: str) -> list[tuple[int, int]]:
        """The parts of the list in brackets that opens just before `start`."""
        parts: list[tuple[int, int]] = []
        depth, at = 0, start
        while depth or self.code[at] != ")":
            if not depth and self.code.startswith(separator, at):
                parts.append((start, at))
                start = at + len(separator)
            depth += (self.code[at] in "([{") - (self.code[at] in ")]}")
            at += 1
        return parts + [(start, at)]

    def words(self, start: int, end: int) -> str:
        return " ".join(self.code[start:end].split())

    def matches(self, pattern: str) -> Iterator[re.Match[str]]:
        return (each for each in re.finditer(pattern, self.code) if self.function_at(each.start()))

    def calls(self, pattern: str) -> Iterator[Call]:
        for found in self.matches(rf"(?<![\w.>])(?:{pattern})\("):
            parts = self.split(found.end(), ",")
            arguments = [self.words(*part) for part in parts]
            yield Call(found[0][:-1], found.start(), parts[-1][1] + 1, arguments)

    def mutant(self, kind: str, what: str, start: int, end: int, macro: str) -> Mutant:
        name = f"{self.path.stem}/{self.function_at(start)}: {what}"
        return Mutant(name, kind, [Wrap(self.path, start, end, macro)])

    def skip(self, kind: str, call: Call) -> Mutant:
        return self.mutant(kind, call.name, call.start, call.end, "MUTANT_SKIP({n}, ")

    def ignore(self, kind: str, call: Call) -> Mutant:
        what = f"result of {call.name}"
        return self.mutant(kind, what, call.start, call.end, "MUTANT_IGNORE({n}, ")

    def is_statement(self, call: Call) -> bool:
        line = self.code[self.code.rfind("\n", 0, call.start) + 1 : call.start]
        before = self.code[: call.start].rstrip()
        return not line.strip() and self.code[call.end] == ";" and before[-1] not in "=?:&|"


def find_flushes(source: Source) -> Iterator[Mutant]:
    for call in source.calls(rf"{FLUSHES}|device_command"):
        if call.name != "device_command" or "DEVICE_FLUSH" in call.arguments:
            yield source.skip("flush", call)


def waiting_loops(source: Source) -> Iterator[tuple[list[tuple[int, int]], int, int]]:
    """Loops that only wait: the reasons for which each does, and where its body lies."""
    for found in source.matches(r"\bwhile \("):
        reasons = source.split(found.end(), "||")
        body = re.compile(rf"\)\s*(?:{WAITS})\([^;]*;").match(source.code, reasons[-1][1])
        if body:
            yield reasons, body.start(), body.end()


def find_waits(source: Source) -> Iterator[Mutant]:
    """To take the wait out of its loop would only leave that spinning, so the loop goes."""
    loops = list(waiting_loops(source))
    for reasons, _, _ in loops:
        for start, end in reasons:
            what = "while " + re.findall(r"\w+", source.words(start, end).lstrip("(!").split("&&")[0].split("(")[0])[-1]
            yield source.mutant("wait", what, start, end, "MUTANT_NEVER({n}, ")
    for call in source.calls(WAITS):
        if not any(start <= call.start < end for _, start, end in loops):
            yield source.skip("wait", call)


def find_holds(source: Source) -> Iterator[Mutant]:
    for kind, pattern in ("pin", PINS), ("wait", TURNS):
        for call in source.calls(pattern):
            macro = f"MUTANT_TAKE({{n}}, {call.arguments[-1]}, "
            yield source.mutant(kind, call.name, call.start, call.end, macro)
    for found in source.matches(rf"({COUNTED_HOLDS})\+\+;"):
        macro = f"MUTANT_TAKE({{n}}, {held_by(found[1])}, "
        what = found[1].split(">")[-1] + "++"
        yield source.mutant("pin", what, found.start(), found.end() - 1, macro)
    for call in source.calls(HOLDS_ON_MEMBERS):
        if call.arguments[-1] == "1":
            macro = f"MUTANT_TAKE({{n}}, {call.arguments[0]}, "
            yield source.mutant("pin", "columns++", call.start, call.end, macro)
    for call in source.calls("store_begin_read"):
        macro = "(mutant({n}) ? (void)(*" + call.arguments[1] + " = (struct list){ 0 }) : "
        yield source.mutant("pin", "listing of the read", call.start, call.end, macro)


def held_by(counter: str) -> str:
    """An object's pins are given back by a call that names the object itself."""
    return counter.removesuffix("->pins")


def find_give_backs(source: Source) -> Iterator[Wrap]:
    for call in source.calls(rf"{UNPINS}|{TURN_ENDS}"):
        yield Wrap(source.path, call.start, call.end, f"MUTANT_GIVE_BACK({call.arguments[-1]}, ")
    for call in source.calls(HOLDS_ON_MEMBERS):
        if call.arguments[-1] == "-1":
            yield Wrap(source.path, call.start, call.end, f"MUTANT_GIVE_BACK({call.arguments[0]}, ")
    for found in source.matches(rf"({COUNTED_HOLDS})--;"):
        macro = f"MUTANT_GIVE_BACK({held_by(found[1])}, "
        yield Wrap(source.path, found.start(), found.end() - 1, macro)


def find_checks(source: Source) -> Iterator[Mutant]:
    kind = "failed flush"
    for found in source.matches(rf"{OPERAND}\s+([!=])=\s+{OPERAND}"):
        if LOSS_COUNT in found[0]:
            macro = "MUTANT_NEVER({n}, " if found[1] == "!" else "MUTANT_ALWAYS({n}, "
            yield source.mutant(kind, "count of losses", found.start(), found.end(), macro)
    for found in source.matches(BROKEN):
        if "gather_" not in found[0]:
            yield source.mutant(kind, "broken", found.start(), found.end(), "MUTANT_NEVER({n}, ")
    for call in source.calls(rf"{FLUSHES_THAT_FAIL}|device_command|health_note"):
        flushes = re.fullmatch(FLUSHES_THAT_FAIL, call.name) or "DEVICE_FLUSH" in call.arguments
        if flushes and not source.is_statement(call):
            yield source.ignore(kind, call)
    yield from (source.skip(kind, call) for call in source.calls(NOTICES_OF_LOSS))


def find_reservations(source: Source) -> Iterator[Mutant]:
    for call in source.calls(RESERVATIONS):
        if call.arguments[-1] != "0":
            yield source.skip("reservation", call)
    yield from (source.ignore("reservation", call) for call in source.calls(REFUSALS))


def read_engine(top: Path) -> dict[Path, Source]:
    paths = sorted(path for folder in FOLDERS for path in (top / "src" / folder).rglob("*.c"))
    return {path: Source(path) for path in paths}


def find_all(sources: dict[Path, Source]) -> list[Mutant]:
    """A guard that a function has several of gets a number from the second on."""
    finders = find_flushes, find_waits, find_holds, find_checks, find_reservations
    seen: Counter[str] = Counter()
    mutants: list[Mutant] = []
    for source in sources.values():
        found = [mutant for finder in finders for mutant in finder(source)]
        mutants += sorted(found, key=lambda mutant: mutant.wraps[0].start)
    for mutant in mutants:
        seen[mutant.name] += 1
        mutant.name += f" {seen[mutant.name]}" if seen[mutant.name] > 1 else ""
    return mutants


def instrument(source: Source, mutants: list[Mutant]) -> str | None:
    """The file with all of its wraps, the longer around the shorter; None if it has none."""
    wraps = [(wrap, 0) for wrap in find_give_backs(source)]
    for number, mutant in enumerate(mutants, 1):
        wraps += [(wrap, number) for wrap in mutant.wraps if wrap.path == source.path]
    pieces = []
    for order, (wrap, number) in enumerate(wraps):
        pieces.append((wrap.start, 1, -wrap.end, order, wrap.before.replace("{n}", str(number))))
        pieces.append((wrap.end, 0, -wrap.start, -order, wrap.after))
    text = source.text
    for position, *_, piece in sorted(pieces, reverse=True):
        text = text[:position] + piece + text[position:]
    return text if wraps else None
